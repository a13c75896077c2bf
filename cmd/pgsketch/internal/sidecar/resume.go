package sidecar

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/checkpoint"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlstate"
	"github.com/pgsketch/pgsketch/replication"
)

var (
	errSlotInUse  = errors.New("the replication slot is in use: another sidecar follows this database")
	errSenderGone = errors.New("the server no longer streams to us")
)

// slotState is a row of pg_replication_slots.
type slotState struct {
	exists, lost bool
	confirmed    replication.LSN
	activePID    uint32
}

func (s *sidecar) readSlot(ctx context.Context, conn *pgx.Conn) (slotState, error) {
	slot := slotState{exists: true}
	err := conn.QueryRow(ctx, `
		SELECT wal_status IS NOT DISTINCT FROM 'lost' OR plugin IS DISTINCT FROM 'pgoutput',
		       coalesce(confirmed_flush_lsn::text, '0/0'), coalesce(active_pid, 0)
		FROM pg_catalog.pg_replication_slots WHERE slot_name = $1`, s.site.slot(),
	).Scan(&slot.lost, &slot.confirmed, &slot.activePID)
	if errors.Is(err, pgx.ErrNoRows) {
		return slotState{}, nil
	}
	if err == nil && slot.activePID != 0 {
		if slot.activePID == s.sender { // ours, which has not noticed that we are gone
			_, _ = conn.Exec(ctx, "SELECT pg_terminate_backend($1)", slot.activePID)
		}
		err = fmt.Errorf("%w (slot %s, process %d)", errSlotInUse, s.site.slot(), slot.activePID)
	}
	return slot, err
}

func (s *sidecar) dropSlot(ctx context.Context, conn *pgx.Conn) error {
	slot, err := s.readSlot(ctx, conn)
	if err == nil && slot.exists {
		if _, err = conn.Exec(ctx, "SELECT pg_drop_replication_slot($1)", s.site.slot()); sqlstate.Is(err, sqlstate.UndefinedObject) {
			return nil
		}
	}
	return err
}

// resume leaves the sidecar with a position from which the slot continues its state: the one in
// memory, the checkpoint's, or that of a new slot and no state.
func (s *sidecar) resume(ctx context.Context, conn *pgx.Conn, sender *replication.Conn, poller *poller) error {
	origin, walEnd, err := sender.Identify(ctx)
	if err != nil {
		return err
	}
	slot, err := s.readSlot(ctx, conn)
	if err != nil {
		return err
	}
	s.sender, s.origin = sender.PID(), origin
	if err := s.server.Announce(ctx, conn); err != nil {
		return err
	}
	s.checkpointer.await()
	if s.checkpointer.key, err = readStateKey(ctx, conn); err != nil {
		return err
	}
	source := checkpoint.Source{System: origin.System, Timeline: origin.Timeline, Database: s.site.database}
	continues := func(from checkpoint.Source, lsn replication.LSN) error {
		return checkContinuity(from, lsn, source, walEnd, slot)
	}

	broken := s.distrust
	switch {
	case broken != nil:
	case s.position.LSN != 0:
		broken = continues(s.checkpointer.source, s.position.LSN)
	default:
		var mark checkpoint.Mark
		mark, broken = s.checkpointer.restore(continues)
		if broken == nil {
			s.position.LSN = replication.LSN(mark.LSN)
			s.tracker.restart(s.position.LSN, mark.Time)
			s.log.Info("resumed from the checkpoint", "lsn", s.position.LSN.String())
		}
	}
	if broken != nil {
		s.forget(broken)
	}
	// A table that would stop the stream leaves the publication before a new slot can see it.
	if _, err := poller.refresh(ctx, true, func(v *catalogState) error { s.adopt(v); return nil }); err != nil {
		return err
	}
	s.serving.Store(true)
	if broken != nil {
		if s.position.LSN, err = s.replaceSlot(ctx, conn, sender); err != nil {
			return err
		}
		s.checkpointer.begin(source, s.position.LSN)
		s.tracker.restart(s.position.LSN, time.Now())
	}
	return nil
}

// readStateKey returns what encrypts the state directory, or nil while the extension is at version 1.0.
func readStateKey(ctx context.Context, conn *pgx.Conn) (key []byte, err error) {
	var exists bool
	err = conn.QueryRow(ctx, "SELECT to_regclass('pgsketch.state_key') IS NOT NULL").Scan(&exists)
	if err == nil && exists {
		err = conn.QueryRow(ctx, "SELECT (SELECT key FROM pgsketch.state_key)").Scan(&key)
	}
	return key, err
}

// checkContinuity says why a slot does not continue a state at lsn. The server would not: it starts
// wherever it can.
func checkContinuity(from checkpoint.Source, lsn replication.LSN, now checkpoint.Source, walEnd replication.LSN, slot slotState) error {
	switch {
	case from.System != now.System:
		return fmt.Errorf("the checkpoint is from another cluster (system identifier %d, not %d)", from.System, now.System)
	case from.Database != now.Database:
		return fmt.Errorf("the checkpoint is from another database (OID %d, not %d)", from.Database, now.Database)
	case from.Timeline != now.Timeline:
		return fmt.Errorf("the timeline changed from %d to %d, by a failover or a restore", from.Timeline, now.Timeline)
	case !slot.exists:
		return errors.New("the replication slot is gone")
	case slot.lost:
		return errors.New("the replication slot is lost: the server removed WAL that it needs")
	case slot.confirmed > lsn:
		return fmt.Errorf("the replication slot was advanced to %s, past the checkpoint at %s", slot.confirmed, lsn)
	case lsn > walEnd:
		return fmt.Errorf("the server's WAL ends at %s, before the checkpoint at %s: it was restored", walEnd, lsn)
	}
	return nil
}

// forget makes every table stale and removes the checkpoint.
func (s *sidecar) forget(reason error) {
	if errors.Is(reason, errNoCheckpoint) {
		s.log.Info("there is no checkpoint, so every table will be scanned")
	} else if s.position.LSN != 0 || checkpoint.Exists(s.checkpointer.dir.Path()) {
		s.log.Warn("the state cannot be continued; it will be rebuilt, with stock plans meanwhile", "reason", reason)
	}
	s.store.Release()
	for _, table := range s.store.Status() {
		s.store.Invalidate(table.OID, reason.Error())
	}
	s.position, s.distrust = replication.Position{}, nil
	s.checkpointer.discard()
}

func (s *sidecar) replaceSlot(ctx context.Context, conn *pgx.Conn, sender *replication.Conn) (replication.LSN, error) {
	if err := s.dropSlot(ctx, conn); err != nil {
		return 0, err
	}
	s.tracker.setDetail("creating the replication slot")
	defer s.nameBlockers(ctx, sender.PID(), s.tracker.setDetail)()
	return sender.CreateSlot(ctx, s.site.slot())
}

// nameBlockers reports which transactions keep a WAL sender from creating its slot.
func (s *sidecar) nameBlockers(ctx context.Context, sender uint32, report func(string)) (stop func()) {
	var last string
	return s.connector.watch(ctx, time.Second, func(ctx context.Context, conn *pgx.Conn) error {
		var blockers string
		err := conn.QueryRow(ctx, `
			SELECT coalesce(string_agg(CASE pid WHEN 0 THEN 'a prepared transaction' ELSE 'the transaction of process ' || pid END, ', '), '')
			FROM unnest(pg_blocking_pids($1)) pid`, sender).Scan(&blockers)
		if err == nil && blockers != "" && blockers != last {
			last = blockers
			report("waiting for " + blockers + " to end")
			s.log.Info("a snapshot must wait for older writers", "waiting_for", blockers)
		}
		return err
	}, func(error) {}) // the sender fails by itself if the server does
}
