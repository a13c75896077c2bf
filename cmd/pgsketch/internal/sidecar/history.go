package sidecar

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/replication"
)

// maxCommits is how many entries a table's history has before its older half is merged in pairs.
const maxCommits = 64

// history tells how the state differs from what a statement will see: by commits that are newer than its
// snapshot, or by enum labels that the catalog poll has yet to notice. The zero value is ready for use.
type history struct {
	mu sync.RWMutex
	// start is a transaction that ended just before the stream began. Nothing is known of earlier changes.
	start int64
	// latest is the last transaction seen. Like all IDs here it counts on where the server's 32 bits wrap around.
	latest int64
	tables map[uint32][]commits
	enums  map[uint32]uint64
}

// commits is a run of transactions that changed one table. A snapshot that sees the last sees them all, and all
// that committed before.
type commits struct {
	last int64
	rows float64
}

// restart forgets the past, since changes may have gone by unseen while there was no stream.
func (h *history) restart(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	var ended int64
	if err := conn.QueryRow(ctx, "SELECT pg_snapshot_xmax(pg_current_snapshot())::text::int8 - 1").Scan(&ended); err != nil {
		return fmt.Errorf("read the latest transaction ID: %w", err)
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.start, h.latest, h.tables = ended, ended, map[uint32][]commits{}
	return nil
}

func (h *history) widen(xid uint32) int64 { return h.latest + int64(int32(xid-uint32(h.latest))) }

// add records a batch. It comes before the batch is applied, so that no answer reflects what is not recorded.
func (h *history) add(batch *replication.Batch) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for from, to := 0, 1; to <= len(batch.Changes); to++ {
		table, xid := batch.Changes[from].Table, batch.XIDs[from]
		if to == len(batch.Changes) || batch.Changes[to].Table != table || batch.XIDs[to] != xid {
			h.latest = h.widen(xid)
			h.tables[table.OID] = appendCommit(h.tables[table.OID], commits{h.latest, float64(to - from)})
			from = to
		}
	}
}

func appendCommit(past []commits, next commits) []commits {
	if n := len(past); n > 0 && past[n-1].last == next.last {
		past[n-1].rows += next.rows
		return past
	}
	if len(past) == maxCommits {
		for i := range maxCommits / 4 {
			past[i] = commits{past[2*i+1].last, past[2*i].rows + past[2*i+1].rows}
		}
		past = slices.Delete(past, maxCommits/4, maxCommits/2)
	}
	return append(past, next)
}

// adopt takes a new reading of the catalog, once tables with older labels are no longer served.
func (h *history) adopt(v *catalogState) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.enums = v.enums
	for table := range h.tables {
		if v.leaves[table] == nil {
			delete(h.tables, table)
		}
	}
}

func readEnumVersions(ctx context.Context, tx pgx.Tx) (map[uint32]uint64, error) {
	var (
		versions = map[uint32]uint64{}
		oid      uint32
		version  int64
	)
	rows, _ := tx.Query(ctx, "SELECT enumtypid, sum(xmin::text::int8)::int8 FROM pg_catalog.pg_enum GROUP BY 1")
	_, err := pgx.ForEachRow(rows, []any{&oid, &version}, func() error {
		versions[oid] = uint64(version)
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("read the enum types: %w", err)
	}
	return versions, nil
}

// compare runs an estimate, and adds its mismatches. Labels are compared before it and commits after it, so that
// a change in between counts as a mismatch.
func (h *history) compare(request *wire.Request, estimate func() *wire.Response) *wire.Response {
	changed := h.changedEnums(request.Enums)
	response := estimate()

	h.mu.RLock()
	defer h.mu.RUnlock()
	for i, relation := range request.Problem.Relations {
		mismatch := wire.Mismatch{EnumChanged: changed>>i&1 != 0}
		for _, leaf := range relation.Leaves {
			mismatch.UnseenRows += h.unseenRows(leaf.OID, request.Snapshot)
		}
		if mismatch == (wire.Mismatch{}) {
			continue
		}
		if response.Mismatches == nil {
			response.Mismatches = make([]wire.Mismatch, len(request.Problem.Relations))
		}
		response.Mismatches[i] = mismatch
	}
	return response
}

func (h *history) changedEnums(enums []wire.Enum) (relations uint64) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	for _, enum := range enums {
		if h.enums[enum.Type] != enum.Version {
			relations |= 1 << enum.Relation
		}
	}
	return relations
}

func (h *history) unseenRows(table uint32, snapshot *wire.Snapshot) (rows float64) {
	if snapshot == nil {
		return 0
	}
	sees := func(xid int64) bool {
		return xid < h.widen(snapshot.Xmax) && !slices.Contains(snapshot.Running, uint32(xid))
	}
	if !sees(h.start) {
		return math.Inf(1)
	}
	for _, run := range slices.Backward(h.tables[table]) {
		if sees(run.last) {
			break
		}
		rows += run.rows
	}
	return rows
}
