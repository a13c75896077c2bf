package sidecar

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/metrics"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
)

// answer is the server's handler. The server has refused any other database's requests.
func (s *sidecar) answer(ctx context.Context, request *wire.Request) *wire.Response {
	if (request.Op == wire.OpEstimate || request.Op == wire.OpColumn) && !s.serving.Load() {
		return &wire.Response{Refusal: "the sidecar is starting"}
	}
	switch request.Op {
	case wire.OpEstimate:
		// The store has no position of its own until the first batch after a restart.
		resumedAt := s.tracker.lastApplied()
		response := s.history.compare(request, func() *wire.Response { return s.planner.Estimate(ctx, request) })
		response.AppliedLSN = cmp.Or(response.AppliedLSN, uint64(resumedAt))
		return response
	case wire.OpColumn:
		return s.planner.Column(ctx, request)
	case wire.OpStatus:
		return &wire.Response{Status: s.status()}
	case wire.OpSources:
		response := &wire.Response{}
		for source, joins := range s.planner.JoinsBySource() {
			response.Sources = append(response.Sources, wire.SourceCount{Source: source, Joins: joins})
		}
		return response
	case wire.OpSync:
		settled := s.insist(ctx, (*session).settle) == nil
		s.planner.Synced()
		status := s.status()
		status.Settled = settled
		return &wire.Response{Status: status}
	case wire.OpVerify:
		verdicts, err := s.verify(ctx)
		if err != nil {
			return &wire.Response{Refusal: "cannot verify: " + err.Error()}
		}
		return &wire.Response{Verdicts: verdicts}
	}
	return &wire.Response{Refusal: fmt.Sprintf("this sidecar does not know operation %d: upgrade it", request.Op)}
}

func (s *sidecar) status() *wire.Status {
	status := s.tracker.status()
	status.Version, status.MemoryUsed, status.MemoryLimit = s.config.Version, s.store.MemoryUsed(), s.config.Memory
	note := s.buildNote.Load()
	for _, table := range s.store.Status() {
		if note != nil && awaitsBuild(table) {
			table.Detail = *note
		}
		status.Tables = append(status.Tables, wire.TableStatus(table))
	}
	v := s.catalog.Load()
	for oid, reason := range v.skipped {
		status.Tables = append(status.Tables, wire.TableStatus{OID: oid, State: "skipped", Detail: reason, Kept: "none"})
	}
	for _, leaf := range v.toPublish {
		if leaf.Obstacle == nil {
			status.Tables = append(status.Tables, wire.TableStatus{
				OID: leaf.OID, State: "stale", Detail: "it will be published once no transaction is writing to it", Kept: "none",
			})
		}
	}
	// The store learns of a new catalog state a moment after we do, and may still list what that skips.
	slices.SortStableFunc(status.Tables, func(a, b wire.TableStatus) int {
		return cmp.Or(cmp.Compare(v.names[a.OID], v.names[b.OID]), cmp.Compare(a.OID, b.OID))
	})
	status.Tables = slices.CompactFunc(status.Tables, func(a, b wire.TableStatus) bool { return a.OID == b.OID })
	return &status
}

func (s *sidecar) measure() metrics.Snapshot {
	stats := s.planner.Stats()
	return metrics.Snapshot{
		Status: *s.status(), Server: s.server.Stats(), RetainedWAL: s.retainedWAL.Load(), TableNames: s.catalog.Load().names,
		CacheHits: stats.CacheHits, Abstentions: stats.Abstentions, Plans: stats.Plans,
		Joins: s.planner.JoinsBySource(), IndexReads: s.indexes.Stats(),
	}
}

func (s *sidecar) statementTotals(ctx context.Context) (totals []metrics.VerdictTotals, err error) {
	err = s.connector.with(ctx, func(conn *pgx.Conn) error {
		// Version 1.0 of the extension lacks it, and calling it would put an error in the server's log at each scrape.
		var exists bool
		if err := conn.QueryRow(ctx, "SELECT to_regproc('pgsketch.statement_totals') IS NOT NULL").Scan(&exists); err != nil || !exists {
			return cmp.Or(err, errors.ErrUnsupported)
		}
		rows, _ := conn.Query(ctx, "SELECT verdict, statements, saved_ms, overhead_ms FROM pgsketch.statement_totals()")
		totals, err = pgx.CollectRows(rows, pgx.RowToStructByPos[metrics.VerdictTotals])
		return err
	})
	return totals, err
}
