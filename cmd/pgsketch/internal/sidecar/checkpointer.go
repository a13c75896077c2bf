package sidecar

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"time"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/checkpoint"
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

// checkpointer decides when the state is made durable, and so how much WAL the server may let go. The
// applier pauses while the store is copied to the file, but not while the file is synced.
type checkpointer struct {
	dir     *checkpoint.Dir
	store   *synopsis.Store
	tracker *lagTracker
	log     *slog.Logger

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
func (c *checkpointer) restore(continues func(checkpoint.Source, replication.LSN) error) (checkpoint.Mark, error) {
	mark, err := c.dir.Read()
	if err == nil {
		if err := continues(mark.Source, replication.LSN(mark.LSN)); err != nil {
			return mark, err
		}
		err = c.dir.Load(c.store.Load)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return mark, errNoCheckpoint
	} else if err != nil {
		return mark, fmt.Errorf("the checkpoint cannot be used: %w", err)
	}
	c.source, c.durable, c.endedAt = mark.Source, replication.LSN(mark.LSN), time.Now()
	return mark, nil
}

// begin starts a history without a checkpoint.
func (c *checkpointer) begin(source checkpoint.Source, lsn replication.LSN) {
	c.source, c.durable, c.dirty, c.endedAt = source, lsn, true, time.Now()
}

// discard removes the checkpoint. If that fails no harm is done, since the slot will be past it.
func (c *checkpointer) discard() {
	c.await()
	if err := c.dir.Discard(); err != nil {
		c.log.Warn("cannot remove the checkpoint", "error", err)
	}
}

// tend starts a write if one is due, and returns the position that may be acknowledged.
func (c *checkpointer) tend(position replication.Position, hurried bool) replication.LSN {
	if c.writing != nil {
		return c.durable
	}
	interval := advanceInterval
	switch {
	case c.failing:
		// With nothing to resume from, keeping WAL would only fill the server's disk as well.
		c.durable, interval = position.LSN, failureInterval
	case c.built && !c.store.Pending():
		interval = 10 * c.cost
		if hurried && c.cost < time.Second {
			interval = 0
		}
	case c.dirty:
		interval = max(checkpointInterval, time.Duration(c.dir.Size()/checkpointRate)*time.Second)
	}
	if time.Since(c.endedAt) >= interval {
		c.write(position)
	}
	return c.durable
}

// savingBuild reports whether a build is on its way to the disk.
func (c *checkpointer) savingBuild() bool { return c.writing != nil && c.withBuild }

func (c *checkpointer) write(position replication.Position) {
	if position.LSN == 0 || position.InTransaction() || !c.dirty && position.LSN <= c.durable {
		return
	}
	done, began := make(chan outcome, 1), time.Now()
	mark := checkpoint.Mark{Source: c.source, LSN: uint64(position.LSN), Time: c.tracker.lastCurrent()}
	c.writing, c.withBuild = done, c.built
	if !c.dirty {
		go func() { done <- outcome{lsn: position.LSN, err: c.dir.Advance(mark.LSN, mark.Time)} }()
		return
	}
	c.dirty, c.built = false, false
	draft, err := c.dir.Write(mark, c.store.Save)
	go func() {
		if err == nil {
			err = draft.Commit()
		}
		done <- outcome{lsn: position.LSN, cost: time.Since(began), err: err}
	}()
}

func (c *checkpointer) finish(o outcome) {
	c.writing, c.endedAt = nil, time.Now()
	if o.err != nil {
		c.dirty, c.failing = true, true
		c.log.Error("cannot write a checkpoint; estimates go on, but a restart will rebuild",
			"state_dir", c.dir.Path(), "error", errors.Join(o.err, c.dir.Discard()))
		return
	}
	if c.failing {
		c.log.Info("checkpoints work again")
	}
	c.durable, c.failing = o.lsn, false
	if o.cost != 0 {
		c.cost = o.cost
		c.log.Debug("wrote a checkpoint", "lsn", o.lsn.String(), "bytes", c.dir.Size(), "took", o.cost)
	}
}

func (c *checkpointer) await() {
	if c.writing != nil {
		c.finish(<-c.writing)
	}
}

// flush makes a position durable now, unless it is inside a transaction, and returns what is durable.
func (c *checkpointer) flush(position replication.Position) replication.LSN {
	c.await()
	c.write(position)
	c.await()
	return c.durable
}
