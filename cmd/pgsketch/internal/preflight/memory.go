package preflight

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

// sizesQuery guesses each table's rows, the bytes of one kept row, and its join keys. A column takes
// its number, or a code and a share of a dictionary. Every index or foreign key is taken for a join key.
const sizesQuery = `
SELECT greatest(c.reltuples, pg_stat_get_live_tuples(c.oid), 0)::float8,
       coalesce(sum(CASE WHEN a.attlen BETWEEN 1 AND 8 THEN a.attlen
                         WHEN t.typcategory NOT IN ('N', 'S') AND t.oid <> 'uuid'::regtype OR s.avg_width > 128 THEN 0
                         ELSE 4 + (24 + coalesce(s.avg_width, 16)) * CASE WHEN s.n_distinct > 0 THEN 0 ELSE -coalesce(s.n_distinct, -0.5) END
                    END), 0)::float8,
       (SELECT greatest(count(*), 1)::float8 FROM (
            SELECT indkey[0] FROM pg_index WHERE indrelid = c.oid
            UNION SELECT conkey[1] FROM pg_constraint WHERE conrelid = c.oid AND contype = 'f') keys)
FROM unnest($1::oid[]) WITH ORDINALITY AS wanted (oid, position)
LEFT JOIN pg_class c ON c.oid = wanted.oid
LEFT JOIN pg_namespace n ON n.oid = c.relnamespace
LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
LEFT JOIN pg_type t ON t.oid = a.atttypid
LEFT JOIN pg_stats s ON s.schemaname = n.nspname AND s.tablename = c.relname AND s.attname = a.attname AND NOT s.inherited
GROUP BY position, c.oid, c.reltuples ORDER BY position`

const (
	// rowOverhead is what the sidecar spends on finding a kept row by its key.
	rowOverhead = 12
	// A join key's sketches grow by keyBytesPerRow until they reach their full size.
	keyBytesPerRow, keyBytes = 80, 4 << 20
	// stateShare is the part of --memory that tables can fill without anything shrinking.
	stateShare = 0.5
)

func (c *checker) checkMemory(ctx context.Context, tables []*inspect.Table) error {
	rows, _ := c.conn.Query(ctx, sizesQuery, inspect.OIDs(tables))
	sizes, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct{ Rows, Width, Keys float64 }])
	if err != nil {
		return err
	}
	var kept, sketched float64
	var sampled int
	var drifting, fixes []string
	keep := float64(c.options.KeepRows)
	for i, size := range sizes {
		kept += min(size.Rows, keep) * (size.Width + rowOverhead)
		if t := tables[i]; size.Rows > keep {
			sampled++
			sketched += size.Keys * min(size.Rows*keyBytesPerRow, keyBytes)
			if t.Identity != "f" && t.FullBreaks == "" {
				drifting = append(drifting, t.SQL)
				fixes = append(fixes, fmt.Sprintf("ALTER TABLE %s REPLICA IDENTITY FULL;", t.SQL))
			}
		}
	}
	if len(drifting) > 0 {
		c.add(Warning, "-- Only if they see many updates or deletes; those then write more WAL.\n"+strings.Join(fixes, "\n"),
			"above --keep-rows, updates and deletes make sketches drift until the table is scanned again: %s", display.Some(drifting))
	}
	text := fmt.Sprintf("kept rows take about %s (%d whole, %d above --keep-rows) and sketches about %s",
		display.Size(kept), len(tables)-sampled, sampled, display.Size(sketched))
	if needed, memory := (kept+sketched)/stateShare, display.Size(c.options.Memory); needed > float64(memory) {
		const step = 256 << 20
		c.add(Warning, fmt.Sprintf("pgsketch run --memory %dMiB", (int64(needed)/step+1)*step>>20),
			"%s, too much for --memory %s, so they will shrink and estimates will be rougher", text, memory)
	} else {
		c.ok("%s, which fits in --memory %s", text, memory)
	}
	return nil
}
