package sidecar

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"time"

	"github.com/pgsketch/pgsketch/internal/checkpoint"
	"github.com/pgsketch/pgsketch/replication"
	"github.com/pgsketch/pgsketch/synopsis"
)

const (
	// A changing state is saved every checkpointInterval, or so rarely that it averages checkpointRate.
	checkpointInterval = 5 * time.Second
	checkpointRate     = 8 << 20 // bytes a second
	advanceInterval    = 2 * time.Second
	failureInterval    = 30 * time.Second
)

var errNoCheckpoint = errors.New("there is no checkpoint")

// keeper decides when the state is made durable, and so how much WAL the server may let go. The
// applier pauses while the store is copied to the file, but not while the file is synced.
type keeper struct {
	dir      *checkpoint.Dir
	store    *synopsis.Store
	progress *progress
	log      *slog.Logger

	source  checkpoint.Source
	durable replication.LSN
	dirty   bool // the store differs from the checkpoint
	built   bool // by a scan, which a restart should not have to repeat
	failing bool // there is no checkpoint, because writing one failed

	writing   chan outcome // nil unless a write is under way
	withBuild bool         // that write holds a build
	endedAt   time.Time
	cost      time.Duration // of the last whole checkpoint
}

type outcome struct {
	lsn  replication.LSN
	cost time.Duration // zero for a position alone
	err  error
}

// restore loads the checkpoint, if continues accepts it.
func (k *keeper) restore(continues func(checkpoint.Source, replication.LSN) error) (checkpoint.Mark, error) {
	mark, err := k.dir.Read()
	if err == nil {
		if err := continues(mark.Source, replication.LSN(mark.LSN)); err != nil {
			return mark, err
		}
		err = k.dir.Load(k.store.Load)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return mark, errNoCheckpoint
	} else if err != nil {
		return mark, fmt.Errorf("the checkpoint cannot be used: %w", err)
	}
	k.source, k.durable, k.endedAt = mark.Source, replication.LSN(mark.LSN), time.Now()
	return mark, nil
}

// begin starts a history without a checkpoint.
func (k *keeper) begin(source checkpoint.Source, lsn replication.LSN) {
	k.source, k.durable, k.dirty, k.endedAt = source, lsn, true, time.Now()
}

// discard removes the checkpoint. If that fails no harm is done, since the slot will be past it.
func (k *keeper) discard() {
	k.await()
	if err := k.dir.Discard(); err != nil {
		k.log.Warn("cannot remove the checkpoint", "error", err)
	}
}

// tend starts a write if one is due, and returns the position that may be acknowledged.
func (k *keeper) tend(position replication.Position, hurried bool) replication.LSN {
	if k.writing != nil {
		return k.durable
	}
	interval := advanceInterval
	switch {
	case k.failing:
		// With nothing to resume from, keeping WAL would only fill the server's disk as well.
		k.durable, interval = position.LSN, failureInterval
	case k.built && !k.store.Pending():
		if interval = 10 * k.cost; hurried && k.cost < time.Second {
			interval = 0
		}
	case k.dirty:
		interval = max(checkpointInterval, time.Duration(k.dir.Size()/checkpointRate)*time.Second)
	}
	if time.Since(k.endedAt) >= interval {
		k.write(position)
	}
	return k.durable
}

// savingBuild reports whether a build is on its way to the disk.
func (k *keeper) savingBuild() bool { return k.writing != nil && k.withBuild }

func (k *keeper) write(position replication.Position) {
	if position.LSN == 0 || position.InTransaction() || !k.dirty && position.LSN <= k.durable {
		return
	}
	done, began := make(chan outcome, 1), time.Now()
	mark := checkpoint.Mark{Source: k.source, LSN: uint64(position.LSN), Time: k.progress.lastCurrent()}
	k.writing, k.withBuild = done, k.built
	if !k.dirty {
		go func() { done <- outcome{lsn: position.LSN, err: k.dir.Advance(mark.LSN, mark.Time)} }()
		return
	}
	k.dirty, k.built = false, false
	draft, err := k.dir.Write(mark, k.store.Save)
	go func() {
		if err == nil {
			err = draft.Commit()
		}
		done <- outcome{lsn: position.LSN, cost: time.Since(began), err: err}
	}()
}

func (k *keeper) finish(o outcome) {
	k.writing, k.endedAt = nil, time.Now()
	if o.err != nil {
		k.dirty, k.failing = true, true
		k.log.Error("cannot write a checkpoint; estimates go on, but a restart will rebuild",
			"state_dir", k.dir.Path(), "error", errors.Join(o.err, k.dir.Discard()))
		return
	}
	if k.failing {
		k.log.Info("checkpoints work again")
	}
	k.durable, k.failing = o.lsn, false
	if o.cost != 0 {
		k.cost = o.cost
		k.log.Debug("wrote a checkpoint", "lsn", o.lsn.String(), "bytes", k.dir.Size(), "took", o.cost)
	}
}

func (k *keeper) await() {
	if k.writing != nil {
		k.finish(<-k.writing)
	}
}

// flush makes a position durable now, unless it is inside a transaction, and returns what is durable.
func (k *keeper) flush(position replication.Position) replication.LSN {
	k.await()
	k.write(position)
	k.await()
	return k.durable
}
