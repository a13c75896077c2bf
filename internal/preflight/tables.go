package preflight

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/display"
	"github.com/pgsketch/pgsketch/internal/survey"
)

func (c *checker) checkTables(ctx context.Context) error {
	var usable []*survey.Table
	var unpublished, generated []string
	byIdentity := map[string][]string{}
	for _, t := range c.db.Leaves(c.db.AllTables(), c.db.Followed) {
		if obstacle := t.Leaf.Obstacle; obstacle != nil {
			c.add(Warning, t.Fix(), "%s cannot be followed: %s", t.SQL, obstacle.Reason)
			continue
		}
		usable = append(usable, t)
		for i, format := range t.Leaf.Formats {
			if format == catalog.Omitted {
				generated = append(generated, t.SQL+"."+t.Leaf.Columns[i].Name)
			}
		}
		kind := map[string]string{"d": "a primary key", "i": "a unique index", "f": "FULL"}[t.Identity]
		byIdentity[kind] = append(byIdentity[kind], t.SQL)
		if !t.Published() {
			unpublished = append(unpublished, t.SQL)
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(byIdentity)) {
		c.ok("the replica identity is %s in %s: %s", kind, display.Plural(len(byIdentity[kind]), "table"), display.Some(byIdentity[kind]))
	}
	if len(generated) > 0 {
		c.add(Warning, "", "joins and filters on generated columns keep PostgreSQL's estimates: %s", display.Some(generated))
	}
	switch publication := c.db.Publication; {
	case publication != nil && publication.Wholesale:
		c.add(Problem, "ALTER PUBLICATION pgsketch RENAME TO another_name;", "a publication named pgsketch covers whole schemas, so it is not ours")
	case publication != nil && c.db.Created == "":
		c.add(Warning, "pgsketch init  # or, to remove it: pgsketch drop", "the publication pgsketch is there without the extension, which keeps it from failing writes")
	case c.db.Initialized() && (publication == nil || !publication.Complete):
		c.add(Problem, "pgsketch init", "the publication pgsketch was dropped or altered")
	case c.db.Initialized() && len(unpublished) > 0:
		c.add(Warning, "pgsketch init", "not published yet: %s", display.Some(unpublished))
	case len(usable) == 0:
		c.add(Warning, "pgsketch check --dsn ANOTHER_DATABASE", "database %s has no table to follow", c.db.Name)
	}
	if len(usable) == 0 {
		return nil
	}
	return c.checkMemory(ctx, usable)
}

// sizesQuery guesses each table's rows and the bytes of one kept row: a code of up to 4 bytes, or the
// number itself, for each column, plus a share of the dictionary for text. A table that was never
// analyzed has only the count of its inserts and deletes.
const sizesQuery = `
SELECT greatest(c.reltuples, pg_stat_get_live_tuples(c.oid), 0)::float8,
       coalesce(sum(CASE WHEN a.attlen BETWEEN 1 AND 8 THEN a.attlen
                         WHEN t.typcategory NOT IN ('N', 'S') AND t.oid <> 'uuid'::regtype OR s.avg_width > 128 THEN 0
                         ELSE 4 + (24 + coalesce(s.avg_width, 16)) * CASE WHEN s.n_distinct > 0 THEN 0 ELSE -coalesce(s.n_distinct, -0.5) END
                    END), 0)::float8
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
	// stateShare is the part of --memory that is for state, and not for buffers and garbage.
	stateShare = 0.7
)

func (c *checker) checkMemory(ctx context.Context, tables []*survey.Table) error {
	oids := make([]uint32, len(tables))
	for i, t := range tables {
		oids[i] = t.OID
	}
	rows, _ := c.conn.Query(ctx, sizesQuery, oids)
	sizes, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct{ Rows, Width float64 }])
	if err != nil {
		return err
	}
	var bytes float64
	var sampled, drifting, fixes []string
	keep := float64(c.options.KeepRows)
	for i, size := range sizes {
		bytes += min(size.Rows, keep) * (size.Width + rowOverhead)
		if t := tables[i]; size.Rows > keep {
			sampled = append(sampled, t.SQL)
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
	text := fmt.Sprintf("kept rows take about %s of --memory %s (%d whole, %d above --keep-rows); sketches adapt to the rest",
		display.Size(bytes), display.Size(c.options.Memory), len(tables)-len(sampled), len(sampled))
	if needed := bytes / stateShare; needed > float64(c.options.Memory) {
		const step = 256 << 20
		c.add(Warning, fmt.Sprintf("pgsketch run --memory %dMiB", (int64(needed*1.25)/step+1)*step>>20),
			"kept rows would take about %s, too much for --memory %s, so more tables will be sampled", display.Size(bytes), display.Size(c.options.Memory))
	} else {
		c.ok("%s", text)
	}
	return nil
}
