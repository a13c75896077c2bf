package sidecar

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/replication"
	"github.com/pgsketch/pgsketch/synopsis"
)

// buildAll is the builder's loop. The store has its own pauses for a table that fails; this one is
// for when no snapshot can be had at all.
func (s *session) buildAll() {
	retry := retrier{log: s.log, message: "a build failed; it will be tried again"}
	for s.ctx.Err() == nil {
		built, err := s.buildNext()
		nudge(s.recheck)
		pause, wake := time.Second, s.store.Wake()
		switch {
		case built:
			retry.reset()
			continue
		case err != nil && s.ctx.Err() == nil:
			longest := 30 * time.Second
			if errors.Is(err, errYielded) {
				longest = 5 * time.Second
			}
			retry.report(err)
			pause, wake = retry.next(50*time.Millisecond, longest), nil
		case s.waiters.Load() > 0 && s.store.Pending():
			pause /= 10
		}
		select {
		case <-wake:
		case <-s.buildSoon:
		case <-time.After(pause):
		case <-s.ctx.Done():
		}
	}
}

func (s *session) buildNext() (built bool, err error) {
	release, err := s.takeTurn(s.ctx)
	if err != nil {
		return false, err
	}
	defer release()
	if s.waiters.Load() > 0 {
		s.store.Hurry()
	}
	// A scan that started behind the stream or the catalog would be spoiled by what is old news.
	if s.store.ScanDue() {
		if err := s.catchUp(s.ctx); err != nil {
			return false, err
		}
	}
	b := s.store.NextBuild()
	if b == nil {
		return false, nil
	}
	s.scanning.Store(true)
	defer s.scanning.Store(false)
	if len(b.Tables()) == 0 {
		if err := b.Scan(s.ctx, nil); err != nil {
			s.store.Abandon(b, err)
			return false, err
		}
		s.store.Install(b)
		return true, nil
	}
	err = s.carryOut(s.ctx, b, func(snapshot replication.LSN) error {
		s.store.Install(b)
		s.rebuilds.record(b.Tables(), snapshot, !b.Urgent() && s.lastCommit >= snapshot && s.allBuilt())
		s.checkpointer.built = s.checkpointer.built || b.Urgent() || s.waiters.Load() > 0
		return nil
	})
	return err == nil, err
}

func (s *session) allBuilt() bool { return !slices.ContainsFunc(s.store.Status(), awaitsBuild) }

func awaitsBuild(table synopsis.TableStatus) bool {
	return table.State == "stale" || table.State == "building"
}

// takeTurn waits until no other build or verification is running.
func (s *session) takeTurn(ctx context.Context) (release func(), err error) {
	select {
	case s.building <- struct{}{}:
		return func() { <-s.building }, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// catchUp returns once the catalog has been read anew and the stream has reached the end of the WAL.
func (s *session) catchUp(ctx context.Context) error {
	result, err := s.poll(ctx, false)
	if err != nil {
		return err
	}
	return s.when(ctx, s.past(result.lsn))
}

// carryOut scans a snapshot into b and brings it level with the store. The applier then calls finish.
// On an error b is abandoned. The store leaves out a table that it was told is stale meanwhile, which
// is why the catalog is read again after the scan.
func (s *session) carryOut(ctx context.Context, b *synopsis.Build, finish func(snapshot replication.LSN) error) (err error) {
	spool := newSpool(b.Tables(), s.checkpointer.dir.Scratch)
	defer func() {
		s.spool.Store(nil)
		spool.close()
		if isTransient(err) || errors.Is(err, errYielded) {
			s.store.Abandon(b, context.Canceled) // which is not held against the table
		} else if err != nil {
			s.store.Abandon(b, err)
		}
	}()
	s.spool.Store(spool)
	lsn, err := s.scan(ctx, b)
	if err != nil {
		return err
	}
	// Most of the spool is replayed while the stream flows on, and only its tail by the applier.
	replay := func() error { return spool.replay(ctx, lsn, b.Apply) }
	if err := replay(); err != nil {
		return err
	}
	if err := s.catchUp(ctx); err != nil {
		return err
	}
	if err := replay(); err != nil {
		return err
	}
	return s.do(ctx, s.past(lsn), func() error {
		if err := replay(); err != nil {
			return err
		}
		return finish(lsn)
	})
}

// scan returns the position of the snapshot that it read.
func (s *session) scan(ctx context.Context, b *synopsis.Build) (replication.LSN, error) {
	leaves := s.catalog.Load().leaves
	snapshot, err := s.takeSnapshot(ctx)
	if err != nil {
		s.buildNote.Store(new("no snapshot can be taken: " + err.Error()))
		return 0, err
	}
	s.buildNote.Store(nil)
	defer snapshot.Close()

	ctx, giveWay := context.WithCancelCause(ctx)
	defer giveWay(nil)
	var pace pacer
	stop := s.yield(snapshot.PID(), giveWay, pace.sawOthers)
	err = b.Scan(ctx, func(ctx context.Context, t *catalog.Table, selection catalog.Selection, each func(catalog.Row) error) error {
		each = pace.paced(ctx, each, func() bool { return s.waiters.Load() == 0 && (!b.Urgent() || pace.isBusy()) })
		err := replication.ErrChanged
		if leaf := leaves[t.OID]; leaf != nil && leaf.SameShape(t) {
			err = snapshot.Scan(ctx, leaf, selection, each)
		}
		if errors.Is(err, replication.ErrChanged) {
			// The others go on, or a table that is often truncated would keep them from ever being built.
			return s.leaveOut(ctx, t)
		}
		return err
	})
	stop()
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return snapshot.LSN, err
}

// leaveOut makes sure that the store will not install a table whose scan found it changed. One that has only
// gained a column keeps the state that it has.
func (s *session) leaveOut(ctx context.Context, t *catalog.Table) error {
	_, err := s.poll(ctx, false)
	if err == nil && s.hasShape(t) {
		s.store.Invalidate(t.OID, "it was altered, truncated or rewritten")
	}
	return err
}

func (s *session) takeSnapshot(ctx context.Context) (*replication.Snapshot, error) {
	sender, err := replication.Connect(ctx, s.connector.config)
	if err != nil {
		return nil, err
	}
	defer sender.Close()
	// The settings may name several hosts.
	if origin, _, err := sender.Identify(ctx); err != nil || origin != s.origin {
		return nil, cmp.Or(err, errors.New("the snapshot would come from another server than the stream"))
	}
	defer s.nameBlockers(s.ctx, sender.PID(), func(note string) { s.buildNote.Store(&note) })()
	return sender.Snapshot(ctx, s.connector.config)
}
