package sidecar

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/replication"
	"github.com/pgsketch/pgsketch/synopsis"
)

// verify compares each table with a fresh scan, while writes go on. A table that differs is rebuilt.
func (s *sidecar) verify(ctx context.Context) ([]wire.Verdict, error) {
	err := s.insist(ctx, func(session *session, ctx context.Context) error {
		_, err := session.barrier(ctx) // for the tables as they are now
		return err
	})
	if err != nil {
		return nil, err
	}
	var verdicts []wire.Verdict
	for _, table := range s.catalog.Load().tables {
		var verdict *wire.Verdict
		err := s.insist(ctx, func(session *session, ctx context.Context) (err error) {
			verdict, err = session.verifyTable(ctx, table.OID)
			return err
		})
		if err != nil {
			return nil, err
		}
		if verdict != nil {
			verdicts = append(verdicts, *verdict)
		}
	}
	return verdicts, nil
}

// verifyTable returns nil for a table that has no state. DDL can spoil a scan, so it tries a few times.
func (s *session) verifyTable(ctx context.Context, oid uint32) (*wire.Verdict, error) {
	const attempts = 8
	var pause backoff
	for failures := 0; ; {
		table := s.statusOf(oid)
		for ; awaitsBuild(table); table = s.statusOf(oid) {
			if !sleep(ctx, 20*time.Millisecond) {
				return nil, fmt.Errorf("%s is still %s: %s", s.catalog.Load().names[oid], table.State, table.Detail)
			}
		}
		if table.State != "ready" {
			return nil, nil
		}
		verdict, err := s.compare(ctx, oid)
		if !errors.Is(err, errYielded) {
			failures++
		}
		if err == nil || failures == attempts || !sleep(ctx, pause.next(20*time.Millisecond, time.Second)) {
			return verdict, err
		}
	}
}

func (s *session) compare(ctx context.Context, oid uint32) (*wire.Verdict, error) {
	release, err := s.takeTurn(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	if err := s.catchUp(ctx); err != nil {
		return nil, err
	}
	twin, err := s.store.Twin(oid)
	if err != nil {
		return nil, err
	}
	verdict := &wire.Verdict{OID: oid}
	return verdict, s.carryOut(ctx, twin, func(replication.LSN) error {
		if s.statusOf(oid).State != "ready" || !s.hasShape(twin.Tables()[0]) {
			return replication.ErrChanged
		}
		verdict.Equal, verdict.Detail = s.store.Compare(twin)
		if !verdict.Equal {
			s.log.Error("a table's state differs from a fresh scan", "table", twin.Tables()[0].String())
		}
		return nil
	})
}

// statusOf is zero for a table that is not followed.
func (s *sidecar) statusOf(oid uint32) synopsis.TableStatus {
	for _, table := range s.store.Status() {
		if table.OID == oid {
			return table
		}
	}
	return synopsis.TableStatus{}
}
