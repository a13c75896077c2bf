package sidecar

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlstate"
	"github.com/pgsketch/pgsketch/replication"
)

// session is one period of streaming. It ends as a whole when any of its connections fails, which
// is also how a server that shuts down gets rid of its WAL sender.
type session struct {
	*sidecar
	ctx    context.Context
	stream *replication.Stream

	tasks     chan *task
	recheck   chan struct{} // asks the applier to look at its waiting tasks
	polls     chan pollRequest
	pollSoon  chan struct{}
	buildSoon chan struct{}
	building  chan struct{} // holds a token while a snapshot is in use

	scanning atomic.Bool           // a build is under way: cheaper to ask than whether one is pending
	spool    atomic.Pointer[spool] // where changes also go during a build

	// These belong to the applier.
	lastCommit replication.LSN // of a change to a followed table
	rebuilds   rebuildCounter
}

// runSession connects and streams until something fails or ctx ends. Its error is never nil.
func (s *sidecar) runSession(ctx context.Context) (streamed bool, err error) {
	err = s.connector.with(ctx, func(conn *pgx.Conn) error {
		if err := s.preflight(ctx, conn); err != nil {
			return err
		}
		sender, err := replication.Connect(ctx, s.connector.config)
		if err != nil {
			return err
		}
		defer sender.Close()
		poller := &poller{sidecar: s, conn: conn, publisher: newPublisher(conn, s.log)}
		if err := s.resume(ctx, conn, sender, poller); err != nil {
			return err
		}
		if err := s.history.restart(ctx, conn); err != nil {
			return err
		}
		stream, err := sender.Start(ctx, s.site.slot(), publication, s.position)
		if err != nil {
			return s.judge(err)
		}
		defer stream.Close()
		stream.FollowAddedColumns()
		stream.Limit(0) // until the poller raises it
		streamed = true
		s.log.Info("streaming", "slot", s.site.slot(), "from", s.position.LSN.String())
		return s.stream(ctx, stream, poller)
	})
	return streamed, err
}

func (s *sidecar) stream(parent context.Context, stream *replication.Stream, poller *poller) error {
	ctx, end := context.WithCancelCause(parent)
	defer end(nil)
	session := &session{
		sidecar: s, ctx: ctx, stream: stream, rebuilds: rebuildCounter{builtAt: map[uint32]replication.LSN{}},
		tasks: make(chan *task), polls: make(chan pollRequest), recheck: make(chan struct{}, 1),
		pollSoon: make(chan struct{}, 1), buildSoon: make(chan struct{}, 1), building: make(chan struct{}, 1),
	}
	s.tracker.setSession(session)
	var running sync.WaitGroup
	running.Go(func() { end(session.apply()) })
	running.Go(func() { end(poller.run(session)) })
	running.Go(session.buildAll)

	<-ctx.Done()
	s.tracker.setSession(nil)
	if parent.Err() == nil {
		stream.Close() // now, though the applier may be writing a checkpoint
	}
	running.Wait()
	session.building <- struct{}{} // waits for a verification
	if parent.Err() != nil {
		s.acknowledgeLast(stream, s.checkpointer.flush(s.position))
	}
	return context.Cause(ctx)
}

// acknowledgeLast makes the check that the poller is no longer there to make.
func (s *sidecar) acknowledgeLast(stream *replication.Stream, lsn replication.LSN) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	if s.connector.with(ctx, func(conn *pgx.Conn) error { return s.readStandbyNames(ctx, conn) }) == nil {
		stream.Limit(lsn)
	}
	stream.Acknowledge(lsn)
}

// preflight fails unless the database is still the one that we serve, and is fit to follow.
func (s *sidecar) preflight(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	site, err := readSite(ctx, conn)
	if err == nil && site != s.site {
		return errMoved
	}
	if err == nil {
		err = checkPublication(ctx, conn)
	}
	dropped := errors.Is(err, errNotInstalled) && site.database == s.site.database
	if dropped || errors.Is(err, errNoPublication) || errors.Is(err, errBadPublication) {
		// Changes are going unpublished, so the slot would keep WAL for nothing.
		s.forget(err)
		if err := s.dropSlot(ctx, conn); err != nil {
			return err
		}
	}
	if dropped {
		return errDropped
	} else if err != nil {
		return err
	}
	return s.readStandbyNames(ctx, conn)
}

func (s *sidecar) readStandbyNames(ctx context.Context, conn *pgx.Conn) error {
	var standbyNames string
	if err := conn.QueryRow(ctx, "SHOW synchronous_standby_names").Scan(&standbyNames); err != nil {
		return err
	}
	return s.checkStandbyNames(standbyNames)
}

func (s *sidecar) checkStandbyNames(setting string) error {
	if name := s.connector.applicationName(); replication.MayBeSynchronous(setting, name) {
		return fmt.Errorf("synchronous_standby_names is %q, so commits could wait for this sidecar (application_name %q): "+
			"list the real standbys by name", setting, name)
	}
	return nil
}

// judge notes a failure of the stream that would recur at the same place, so that the next session
// starts from a new slot.
func (s *sidecar) judge(err error) error {
	switch {
	case sqlstate.Is(err, sqlstate.ObjectInUse):
		return fmt.Errorf("%w: %w", errSlotInUse, err)
	case errors.Is(err, replication.ErrMalformed),
		sqlstate.Is(err, sqlstate.Any) && !isTransient(err) && !sqlstate.Is(err, sqlstate.InvalidAuthorization, sqlstate.InsufficientPrivilege):
		s.distrust = err
	}
	return err
}

// within returns a context that ends with either ctx or the session.
func (s *session) within(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(s.ctx, cancel)
	return ctx, func() { stop(); cancel() }
}
