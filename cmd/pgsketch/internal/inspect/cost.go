package inspect

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/dbconn"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlstate"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

// Cost is what REPLICA IDENTITY FULL adds to the WAL of one table: for each update or delete, the whole
// old row with its TOAST values, changed or not.
type Cost struct {
	Table string
	// Inline and Toasted are the bytes of an average row.
	Inline, Toasted float64
	// Changes counts the updates and deletes since the statistics were reset.
	Changes int64
}

// Costs have the highest factor first.
type Costs []Cost

const (
	// recordBytes is about what the WAL record of an update takes besides the new row. A row
	// with TOAST values is first locked, for lockBytes more.
	recordBytes, lockBytes = 72, 54
	// heavyFactor is more than any row without TOAST values can reach.
	heavyFactor = 3
	listedCosts = 10
)

// costsQuery reads no row of the tables. Its %s stand for the bytes of the table c and of its TOAST table t.
const costsQuery = `
SELECT c.oid::regclass::text,
       coalesce((SELECT sum(avg_width * (1 - null_frac)) FROM pg_stats
                 WHERE schemaname = n.nspname AND tablename = c.relname AND NOT inherited), %s / rows, 0)::float8,
       coalesce(%s / rows * greatest(pg_stat_get_live_tuples(t.oid), 1)
                / greatest(pg_stat_get_live_tuples(t.oid) + pg_stat_get_dead_tuples(t.oid), 1), 0)::float8,
       pg_stat_get_tuples_updated(c.oid) + pg_stat_get_tuples_deleted(c.oid)
FROM pg_class c
JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN pg_class t ON t.oid = c.reltoastrelid,
LATERAL (SELECT greatest(c.reltuples, pg_stat_get_live_tuples(c.oid))::float8) counted (rows)
WHERE c.oid = ANY ($1) AND rows > 0 ORDER BY 1`

// FullCosts estimates the cost of each table that has rows. It is for use within With.
func FullCosts(ctx context.Context, conn *pgx.Conn, tables []*Table) (Costs, error) {
	if len(tables) == 0 {
		return nil, nil
	}
	costs, err := readCosts(ctx, conn, tables, "pg_relation_size(%s.oid)")
	if sqlstate.Is(err, sqlstate.LockNotAvailable) {
		// The sizes as of the last vacuum need no lock.
		costs, err = readCosts(ctx, conn, tables, "%s.relpages::int8 * current_setting('block_size')::int")
	}
	slices.SortStableFunc(costs, func(a, b Cost) int { return cmp.Compare(b.Factor(), a.Factor()) })
	return costs, err
}

func readCosts(ctx context.Context, conn *pgx.Conn, tables []*Table, size string) (Costs, error) {
	if _, err := conn.Exec(ctx, fmt.Sprintf("SAVEPOINT sizes; SET LOCAL lock_timeout = %d", dbconn.LockTimeout.Milliseconds())); err != nil {
		return nil, err
	}
	rows, _ := conn.Query(ctx, fmt.Sprintf(costsQuery, fmt.Sprintf(size, "c"), fmt.Sprintf(size, "t")), OIDs(tables))
	costs, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Cost])
	_, undone := conn.Exec(ctx, "ROLLBACK TO sizes; RELEASE sizes")
	return costs, cmp.Or(undone, err)
}

// OIDs lists the tables' OIDs.
func OIDs(tables []*Table) []uint32 {
	oids := make([]uint32, len(tables))
	for i, t := range tables {
		oids[i] = t.OID
	}
	return oids
}

func (c Cost) added() float64 {
	const rowHeader = 6
	return rowHeader + c.Inline + c.Toasted
}

// Factor is how many times the WAL an update writes, leaving out indexes and page images.
func (c Cost) Factor() float64 {
	usual := recordBytes + c.Inline
	if c.Toasted > c.Inline {
		usual += lockBytes
	}
	return 1 + c.added()/usual
}

// String says it for a person, without the table's name.
func (c Cost) String() string {
	text := fmt.Sprintf("about %.1f times the WAL (+%s a row)", c.Factor(), display.Size(c.added()))
	if c.Changes > 0 {
		text += fmt.Sprintf(", or +%s for its %s so far", display.Size(c.added()*float64(c.Changes)), display.Plural(int(c.Changes), "change"))
	}
	return text
}

// String has a line for each heavy table, and for others as long as the list is short.
func (costs Costs) String() string {
	var lines []string
	listed := min(max(len(costs.Heavy()), listedCosts), len(costs))
	for _, c := range costs[:listed] {
		lines = append(lines, c.Table+": "+c.String())
	}
	if rest := costs[listed:]; len(rest) > 0 {
		lines = append(lines, fmt.Sprintf("%s more: at most %.1f times", display.Count(len(rest)), rest[0].Factor()))
	}
	return strings.Join(lines, "\n")
}

// Heavy names the tables for which FULL deserves a second thought.
func (costs Costs) Heavy() (tables []string) {
	for _, c := range costs {
		if c.Factor() >= heavyFactor {
			tables = append(tables, c.Table)
		}
	}
	return tables
}
