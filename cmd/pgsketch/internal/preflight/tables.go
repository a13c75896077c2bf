package preflight

import (
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

func (c *checker) checkTables(ctx context.Context) error {
	var usable []*inspect.Table
	var unpublished []string
	var skipped inspect.Exceptions
	byIdentity := map[string][]string{}
	for _, t := range c.db.Leaves(c.db.AllTables(), c.db.Followed) {
		if obstacle := t.Leaf.Obstacle; obstacle != nil {
			skipped.Add(t, obstacle.Reason, t.Fix())
			continue
		}
		usable = append(usable, t)
		kind := map[string]string{"d": "a primary key", "i": "a unique index", "f": "FULL"}[t.Identity]
		byIdentity[kind] = append(byIdentity[kind], t.SQL)
		if !t.Published() {
			unpublished = append(unpublished, t.SQL)
		}
	}
	for _, kind := range slices.Sorted(maps.Keys(byIdentity)) {
		c.ok("the replica identity is %s in %s: %s", kind, display.Plural(len(byIdentity[kind]), "table"), display.Some(byIdentity[kind]))
	}
	for _, exception := range skipped {
		c.add(Warning, exception.Fix(), "cannot follow %s", exception)
	}
	if err := c.checkGenerated(ctx, usable); err != nil {
		return err
	}
	for _, change := range c.db.Unresolved {
		c.add(Warning, "pgsketch init  # accepts that; a table that takes the name before then is followed instead", "%s", change)
	}
	switch publication := c.db.Publication; {
	case publication != nil && publication.Wholesale:
		c.add(Problem, "ALTER PUBLICATION pgsketch RENAME TO another_name;", "a publication named pgsketch covers whole schemas, so it is not ours")
	case publication != nil && c.db.Created == "":
		c.add(Warning, "pgsketch init  # or, to remove it: pgsketch drop",
			"the publication pgsketch is there without the extension, so UPDATE and DELETE fail on a table that loses its key")
	case c.db.Initialized() && (publication == nil || !publication.Complete):
		c.add(Problem, "pgsketch init", "the publication pgsketch was dropped or altered")
	case c.db.Initialized() && len(unpublished) > 0:
		c.add(Warning, "pgsketch init", "not published yet: %s", display.Some(unpublished))
	case len(usable) == 0 && len(skipped) == 0:
		c.add(Warning, "pgsketch check --dsn ANOTHER_DATABASE", "database %s has no table to follow", c.db.Name)
	}
	if len(usable) == 0 {
		return nil
	}
	return c.checkMemory(ctx, usable)
}

func (c *checker) checkGenerated(ctx context.Context, tables []*inspect.Table) error {
	rows, _ := c.conn.Query(ctx, `SELECT format('%s.%I', attrelid::regclass, attname) FROM pg_attribute
		WHERE attrelid = ANY ($1) AND attgenerated <> '' AND NOT attisdropped ORDER BY 1`, inspect.OIDs(tables))
	generated, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if len(generated) > 0 {
		c.add(Warning, "", "joins on generated columns keep PostgreSQL's estimates: %s", display.Some(generated))
	}
	return err
}

// checkFullCosts covers the tables that have FULL from init, and those that would get it.
func (c *checker) checkFullCosts(ctx context.Context) error {
	var changed, unchanged []*inspect.Table
	for _, t := range c.db.Leaves(c.db.AllTables(), c.db.Followed) {
		if _, byInit := c.db.Identities[t.OID]; byInit && t.Identity == "f" {
			changed = append(changed, t)
		} else if obstacle := t.Leaf.Obstacle; t.Identity != "f" && t.FullBreaks == "" && (obstacle == nil || obstacle.NeedsIdentity) {
			unchanged = append(unchanged, t)
		}
	}
	paid, err := inspect.FullCosts(ctx, c.conn, changed)
	if err != nil {
		return err
	}
	const text = "init has set REPLICA IDENTITY FULL, so each UPDATE and DELETE writes more WAL"
	if len(paid.Heavy()) > 0 {
		c.add(Warning, paid.String()+"\nTo undo it for a table with a key: ALTER TABLE ... REPLICA IDENTITY DEFAULT", text)
	} else if len(paid) > 0 {
		c.add(Note, paid.String(), text)
	}
	possible, err := inspect.FullCosts(ctx, c.conn, unchanged)
	if len(possible) > 0 {
		c.add(Note, possible.String(), "REPLICA IDENTITY FULL, if you set it, would make each UPDATE and DELETE write more WAL")
	}
	return err
}
