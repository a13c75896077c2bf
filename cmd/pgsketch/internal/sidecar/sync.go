package sidecar

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/replication"
)

// insist runs work, and again in the next session if its session ends under it. Builds hurry meanwhile.
func (s *sidecar) insist(ctx context.Context, work func(*session, context.Context) error) error {
	s.waiters.Add(1)
	defer s.waiters.Add(-1)
	for {
		session := s.tracker.awaitSession(ctx)
		if session == nil {
			return errors.New(cmp.Or(s.tracker.status().Detail, "the time ran out"))
		}
		within, cancel := session.within(ctx)
		err := work(session, within)
		cancel()
		if err == nil || session.ctx.Err() == nil {
			return err
		}
	}
}

// barrier returns a position after every commit so far, once each table that can be published is.
func (s *session) barrier(ctx context.Context) (replication.LSN, error) {
	result, err := s.poll(ctx, true)
	for err == nil && result.publishing {
		sleep(ctx, 100*time.Millisecond)
		result, err = s.poll(ctx, true)
	}
	nudge(s.buildSoon)
	return result.lsn, err
}

// settle returns once all that was committed before the call is applied and no build is pending.
// Writes can wear a table's state as fast as it is rebuilt, so it also returns once builds go in circles.
func (s *session) settle(ctx context.Context) error {
	lsn, err := s.barrier(ctx)
	if err != nil {
		return err
	}
	reached := s.past(lsn)
	return s.when(ctx, func() bool {
		if !reached() || s.rebuilds.since < lsn && (s.scanning.Load() || s.store.Pending()) {
			return false
		}
		s.tendCheckpoint()
		return !s.checkpointer.savingBuild() || s.rebuilds.since >= lsn
	})
}

// rebuildCounter notices when builds go in circles. It belongs to the applier.
type rebuildCounter struct {
	builtAt map[uint32]replication.LSN // the snapshot of each table's last build
	// since is a position after which the same tables were built twice, under writes, with nothing
	// more urgent to do.
	since replication.LSN
}

func (c *rebuildCounter) record(tables []*catalog.Table, snapshot replication.LSN, routine bool) {
	previous := snapshot
	for _, table := range tables {
		previous, c.builtAt[table.OID] = min(previous, c.builtAt[table.OID]), snapshot
	}
	if routine {
		c.since = max(c.since, previous)
	}
}
