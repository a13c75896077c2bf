// Package exclusion reads the tables of a database as init --exclude has left them.
package exclusion

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/catalog"
)

// wholeTable stands in a Set for all of a table's columns.
const wholeTable = 0

// Set is what is excluded now, partitions and renamed objects included.
type Set struct {
	attnums map[uint32][]int16
	// Mislisted has the tables that are published with other columns than they should be.
	Mislisted []uint32
}

// HasTable reports whether a table is excluded as a whole.
func (s Set) HasTable(oid uint32) bool { return s.HasColumn(oid, wholeTable) }

// HasColumn reports whether one column is excluded.
func (s Set) HasColumn(oid uint32, attnum int16) bool { return slices.Contains(s.attnums[oid], attnum) }

// Equal reports whether both exclude the same.
func (s Set) Equal(other Set) bool { return maps.EqualFunc(s.attnums, other.attnums, slices.Equal) }

// ReadLeaves is catalog.ReadLeaves, in which excluded columns are Unsupported.
func ReadLeaves(ctx context.Context, db catalog.Querier) ([]*catalog.Leaf, Set, error) {
	set, err := read(ctx, db)
	if err != nil {
		return nil, set, fmt.Errorf("read what is excluded: %w", err)
	}
	leaves, err := catalog.ReadLeavesWithout(ctx, db, "pgsketch", set.attnums)
	return leaves, set, err
}

func read(ctx context.Context, db catalog.Querier) (Set, error) {
	set := Set{attnums: map[uint32][]int16{}}
	// Version 1.0 of the extension has no exclusions.
	rows, _ := db.Query(ctx, "SELECT pg_catalog.to_regclass('pgsketch.exclusions') IS NOT NULL")
	if exist, err := pgx.CollectOneRow(rows, pgx.RowTo[bool]); err != nil || !exist {
		return set, err
	}
	var (
		oid       uint32
		attnums   []int16
		mislisted bool
	)
	rows, _ = db.Query(ctx, `
		SELECT relation::oid, attnums, pgsketch.is_mislisted(relation, attnums)
		FROM (SELECT relation, array_agg(DISTINCT attnum) AS attnums FROM pgsketch.exclusions GROUP BY relation) e`)
	_, err := pgx.ForEachRow(rows, []any{&oid, &attnums, &mislisted}, func() error {
		set.attnums[oid] = slices.Clone(attnums)
		if mislisted {
			set.Mislisted = append(set.Mislisted, oid)
		}
		return nil
	})
	return set, err
}
