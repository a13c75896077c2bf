package sidecar

import (
	"context"
	"slices"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/replication"
)

// task is work that the applier does between two batches, once its condition holds.
type task struct {
	ctx   context.Context
	ready func() bool // nil means at once
	run   func() error
	done  chan error
}

// do has the applier call run as soon as ready holds. It returns only when run has ended or will never start.
func (s *session) do(ctx context.Context, ready func() bool, run func() error) error {
	t := &task{ctx: ctx, ready: ready, run: run, done: make(chan error, 1)}
	select {
	case s.tasks <- t:
	case <-s.ctx.Done():
		return context.Canceled
	}
	defer context.AfterFunc(ctx, func() { nudge(s.recheck) })()
	return <-t.done
}

// when waits for a condition, which the applier evaluates.
func (s *session) when(ctx context.Context, ready func() bool) error {
	return s.do(ctx, ready, func() error { return nil })
}

// past returns the condition that the stream has reached lsn and is between transactions.
func (s *session) past(lsn replication.LSN) func() bool {
	return func() bool { return s.position.LSN >= lsn && !s.position.InTransaction() }
}

// apply is the applier's loop.
func (s *session) apply() error {
	var waiting []*task
	defer func() {
		for _, t := range waiting {
			t.done <- context.Canceled
		}
	}()
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		tend := true
		select {
		case <-s.ctx.Done():
			return nil
		case <-s.stream.Ready():
			batch, err := s.stream.Next(s.catalog.Load().leaves)
			if err != nil {
				return s.judge(err)
			} else if batch == nil {
				continue
			}
			// Large transactions may follow each other so closely that no tick falls between them.
			tend = s.position.InTransaction() && !batch.End.InTransaction()
			s.consume(batch)
		case t := <-s.tasks:
			waiting = append(waiting, t)
		case o := <-s.checkpointer.writing:
			s.checkpointer.finish(o)
		case <-s.recheck:
		case <-ticker.C:
		}
		waiting = slices.DeleteFunc(waiting, (*task).attempt)
		if tend {
			s.tendCheckpoint()
		}
	}
}

// attempt reports whether the task is over.
func (t *task) attempt() bool {
	err := t.ctx.Err()
	if err == nil {
		if t.ready != nil && !t.ready() {
			return false
		}
		err = t.run()
	}
	t.done <- err
	return true
}

func (s *session) tendCheckpoint() {
	s.stream.Acknowledge(s.checkpointer.tend(s.position, s.waiters.Load() > 0))
}

func (s *session) consume(batch *replication.Batch) {
	for _, miss := range batch.Missed {
		if s.catalog.Load().leaves[miss.Table] != nil {
			s.store.Invalidate(miss.Table, "its columns or its replica identity changed")
			nudge(s.pollSoon)
		}
	}
	if batch.End.InTransaction() {
		s.hold(batch.Changes)
	}
	s.history.add(batch)
	s.store.ApplyThrough(batch.Changes, uint64(batch.End.LSN))
	if len(batch.Changes) > 0 {
		s.lastCommit = batch.Commits[len(batch.Commits)-1]
	}
	if s.position.InTransaction() && !batch.End.InTransaction() {
		s.store.Release()
	}
	if spool := s.spool.Load(); spool != nil {
		spool.add(batch)
	}
	s.checkpointer.dirty = s.checkpointer.dirty || len(batch.Changes) > 0 || len(batch.Missed) > 0
	s.position = batch.End
	s.tracker.setApplied(batch.End.LSN)
}

// hold keeps tables from being served while they hold part of a transaction.
func (s *session) hold(changes []catalog.Change) {
	held := map[*catalog.Table]bool{}
	for i, change := range changes {
		if (i == 0 || change.Table != changes[i-1].Table) && !held[change.Table] {
			held[change.Table] = true
			s.store.Hold(change.Table.OID)
		}
	}
}

// adopt makes a new reading of the catalog the one that the stream is decoded by.
func (s *sidecar) adopt(v *catalogState) {
	old := s.catalog.Swap(v)
	for oid := range old.leaves {
		// The rows of a table that is gone should not linger on our disk.
		s.checkpointer.dirty = s.checkpointer.dirty || v.leaves[oid] == nil
	}
	for oid, reason := range v.skipped {
		if old.skipped[oid] != reason {
			s.log.Warn("skipping a table", "table", v.names[oid], "reason", reason)
		}
	}
	s.store.SetTables(v.tables)
	s.store.SetDomains(v.domains)
	s.history.adopt(v)
}
