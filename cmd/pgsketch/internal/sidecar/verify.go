package sidecar

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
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

// verifyTable returns nil for a table that has no state. One that does not fit in memory twice takes several scans.
func (s *session) verifyTable(ctx context.Context, oid uint32) (verdict *wire.Verdict, err error) {
	var skipped []string
	for part, parts := 0, 1; part < parts; part++ {
		if isReady, err := s.awaitBuild(ctx, oid); !isReady {
			return nil, err
		}
		if part == 0 {
			parts = s.store.TwinParts(oid)
		}
		if verdict, err = s.verifyPart(ctx, oid, part, parts); err != nil || verdict == nil || !verdict.Equal {
			return verdict, err
		}
		if verdict.Detail != "" && !slices.Contains(skipped, verdict.Detail) {
			skipped = append(skipped, verdict.Detail)
		}
	}
	verdict.Detail = strings.Join(skipped, "; ")
	return verdict, nil
}

func (s *session) awaitBuild(ctx context.Context, oid uint32) (isReady bool, err error) {
	table := s.statusOf(oid)
	for ; awaitsBuild(table); table = s.statusOf(oid) {
		if !sleep(ctx, 20*time.Millisecond) {
			return false, fmt.Errorf("%s is still %s: %s", s.catalog.Load().names[oid], table.State, table.Detail)
		}
	}
	return table.State == "ready", nil
}

// verifyPart tries a few times, since DDL can spoil a scan.
func (s *session) verifyPart(ctx context.Context, oid uint32, part, parts int) (*wire.Verdict, error) {
	const attempts = 8
	var pause backoff
	for failures := 0; ; {
		if isReady, err := s.awaitBuild(ctx, oid); !isReady {
			return nil, err
		}
		verdict, err := s.compare(ctx, oid, part, parts)
		if !errors.Is(err, errYielded) {
			failures++
		}
		if err == nil || failures == attempts || !sleep(ctx, pause.next(20*time.Millisecond, time.Second)) {
			return verdict, err
		}
	}
}

func (s *session) compare(ctx context.Context, oid uint32, part, parts int) (*wire.Verdict, error) {
	release, err := s.takeTurn(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	if err := s.catchUp(ctx); err != nil {
		return nil, err
	}
	twin, err := s.store.TwinPart(oid, part, parts)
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
