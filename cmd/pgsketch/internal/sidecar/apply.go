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
	var reading <-chan struct{} // nil unless the stream waits for the catalog
	for {
		tend, ready := true, s.stream.Ready()
		if reading != nil {
			ready = nil
		}
		select {
		case <-s.ctx.Done():
			return nil
		case <-reading:
			reading = nil
		case <-ready:
			batch, err := s.stream.Next(s.catalog.Load().leaves)
			if err != nil {
				return s.judge(err)
			} else if batch == nil {
				continue
			}
			// Large transactions may follow each other so closely that no tick falls between them.
			tend = s.position.InTransaction() && !batch.End.InTransaction()
			s.consume(batch)
			if batch.Widened != 0 {
				reading = s.awaitColumns(batch.Widened)
			}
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

// awaitColumns has the catalog read until it shows that a table has changed. The stream can carry a commit a
// moment before other sessions see it. If the wait is in vain, the table is scanned again.
func (s *session) awaitColumns(oid uint32) <-chan struct{} {
	done, before := make(chan struct{}), s.catalog.Load().leaves[oid]
	go func() {
		defer close(done)
		for pause := 5 * time.Millisecond; pause < time.Second && sleep(s.ctx, pause); pause *= 3 {
			if _, err := s.poll(s.ctx, false); err != nil || !s.hasShape(before.Table) {
				return
			}
		}
	}()
	return done
}

// hasShape reports whether a table is followed, and is still in some shape.
func (s *sidecar) hasShape(t *catalog.Table) bool {
	leaf := s.catalog.Load().leaves[t.OID]
	return leaf != nil && leaf.SameShape(t) && leaf.LastAttnum == t.LastAttnum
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
	for oid, reason := range v.skipped {
		if old.skipped[oid] != reason {
			s.log.Warn("skipping a table", "table", v.names[oid], "reason", reason)
		}
	}
	s.store.SetTables(v.tables)
	s.store.SetDomains(v.domains)
	if !v.excluded.Equal(old.excluded) {
		s.checkpointer.purge(time.Now().Add(time.Second))
	}
	s.history.adopt(v)
}
