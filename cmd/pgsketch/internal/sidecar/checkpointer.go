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
	// Changes are saved every journalInterval, or sooner if they take a hurryShare of the memory, but so rarely that
	// writes average no more than writeRate.
	journalInterval = 5 * time.Second
	hurryShare      = 1.0 / 256
	writeRate       = 8 << 20 // bytes a second
	advanceInterval = 2 * time.Second
	failureInterval = 30 * time.Second
	// A new checkpoint replaces a journal of more than half its size, and of more than minJournal.
	minJournal = 16 << 20
	// purgeShare of --purge-after passes before a purge. The rest is for the write.
	purgeShare = 0.9
)

var errNoCheckpoint = errors.New("there is no checkpoint")

// checkpointer decides when the state is made durable, and so how much WAL the server may let go. The
// applier pauses while the store is copied to the file, but not while the file is synced.
type checkpointer struct {
	dir     *checkpoint.Dir
	store   *synopsis.Store
	tracker *lagTracker
	log     *slog.Logger
	config  *Config
	key     []byte // the database's, or nil

	source  checkpoint.Source
	durable replication.LSN
	purged  bool // the files hold values that the store has forgotten
	built   bool // a table has been scanned, which a restart should not have to repeat
	failing bool // there is no checkpoint, because writing one failed

	writing   chan outcome // nil unless a write is under way
	withBuild bool         // that write holds a build
	endedAt   time.Time
	// cost and written are the time and the bytes of the last write of more than a position.
	cost    time.Duration
	written int64
}

type outcome struct {
	lsn     replication.LSN
	cost    time.Duration // zero for a position alone
	written int64
	err     error
}

// restore loads the checkpoint, if continues accepts it.
func (c *checkpointer) restore(continues func(checkpoint.Source, replication.LSN) error) (checkpoint.Mark, error) {
	mark, err := c.dir.Read()
	if err == nil {
		if err := continues(mark.Source, replication.LSN(mark.LSN)); err != nil {
			return mark, err
		}
		err = c.dir.Load(c.key, c.store.Load)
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
	c.source, c.durable, c.endedAt = source, lsn, time.Now()
}

// discard removes the checkpoint. If that fails no harm is done, since the slot will be past it.
func (c *checkpointer) discard() {
	c.await()
	if err := c.dir.Discard(); err != nil {
		c.log.Warn("cannot remove the checkpoint", "error", err)
	}
}

func isBoundary(position replication.Position) bool {
	return position.LSN != 0 && !position.InTransaction()
}

// purge has the store forget what was deleted before a time. The next write then replaces the files.
func (c *checkpointer) purge(before time.Time) {
	resave := c.store.Purge(before)
	c.purged = c.purged || resave
}

func (c *checkpointer) purgeDue() {
	c.purge(time.Now().Add(-time.Duration(purgeShare * float64(c.config.PurgeAfter))))
}

// tend starts a write if one is due, and returns the position that may be acknowledged.
func (c *checkpointer) tend(position replication.Position, hurried bool) replication.LSN {
	if c.writing != nil {
		return c.durable
	}
	if c.failing {
		// With nothing to resume from, keeping WAL would only fill the server's disk as well.
		c.durable = position.LSN
	}
	if isBoundary(position) {
		c.purgeDue()
		if unsaved := c.store.Unsaved(); time.Since(c.endedAt) >= c.interval(unsaved, hurried) {
			c.write(position, unsaved)
		}
	}
	return c.durable
}

// interval returns the pause between the last write and the next.
func (c *checkpointer) interval(unsaved int64, hurried bool) time.Duration {
	pace := time.Duration(float64(c.written) / writeRate * float64(time.Second))
	switch {
	case c.failing:
		return failureInterval
	case c.purged:
		return 0
	case c.built && !c.store.Pending():
		if hurried && c.cost < time.Second {
			return 0
		}
		return 10 * c.cost
	case float64(unsaved) > hurryShare*float64(c.config.Memory):
		return pace
	case unsaved > 0:
		return max(journalInterval, pace)
	}
	return advanceInterval
}

// savingBuild reports whether a build is on its way to the disk.
func (c *checkpointer) savingBuild() bool { return c.writing != nil && c.withBuild }

func (c *checkpointer) write(position replication.Position, unsaved int64) {
	base, journal := c.dir.Size()
	whole := c.purged || !c.dir.Appendable(c.key) || journal+unsaved > max(base/2, minJournal)
	if !whole && unsaved == 0 && position.LSN <= c.durable {
		return
	}
	done, began := make(chan outcome, 1), time.Now()
	mark := checkpoint.Mark{Source: c.source, LSN: uint64(position.LSN), Time: c.tracker.lastCurrent()}
	c.writing, c.withBuild, c.built, c.purged = done, c.built, false, false
	var commit checkpoint.Commit
	var err error
	switch {
	case whole:
		base, journal = 0, 0
		commit, err = c.dir.Write(mark, c.key, c.store.Save)
	case unsaved > 0:
		commit, err = c.dir.Append(mark, c.store.SaveChanges)
	default:
		commit, err = c.dir.Append(mark, nil)
	}
	go func() {
		o := outcome{lsn: position.LSN, err: err}
		if err == nil {
			o.err = commit()
		}
		if newBase, newJournal := c.dir.Size(); whole || unsaved > 0 {
			o.cost, o.written = time.Since(began), newBase+newJournal-base-journal
		}
		done <- o
	}()
}

func (c *checkpointer) finish(o outcome) {
	c.writing, c.endedAt = nil, time.Now()
	if o.err != nil {
		c.failing = true
		c.log.Error("cannot write a checkpoint; estimates go on, but a restart will rebuild",
			"state_dir", c.dir.Path(), "error", errors.Join(o.err, c.dir.Discard()))
		return
	}
	if c.failing {
		c.log.Info("checkpoints work again")
	}
	c.durable, c.failing = o.lsn, false
	if o.cost != 0 {
		c.cost, c.written = o.cost, o.written
		c.log.Debug("saved the state", "lsn", o.lsn.String(), "bytes", o.written, "took", o.cost)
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
	if isBoundary(position) {
		c.purgeDue()
		c.write(position, c.store.Unsaved())
	}
	c.await()
	return c.durable
}
