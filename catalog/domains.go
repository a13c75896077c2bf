package catalog

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/base/unionfind"
)

// Join pairs columns of two tables, either of which may be partitioned.
type Join struct {
	Left         uint32
	LeftColumns  []string
	Right        uint32
	RightColumns []string
}

const foreignKeysSQL = `
SELECT k.conrelid, array_agg(l.attname::text ORDER BY r.attnum), k.confrelid, array_agg(r.attname::text ORDER BY r.attnum)
FROM pg_catalog.pg_constraint k
CROSS JOIN unnest(k.conkey, k.confkey) AS pair (referencing, referenced)
JOIN pg_catalog.pg_attribute l ON l.attrelid = k.conrelid AND l.attnum = pair.referencing
JOIN pg_catalog.pg_attribute r ON r.attrelid = k.confrelid AND r.attnum = pair.referenced
WHERE k.contype = 'f' AND k.conparentid = 0
GROUP BY k.oid, k.conrelid, k.confrelid
ORDER BY k.oid`

// ReadForeignKeys returns each foreign key as a Join whose left side references its right.
func ReadForeignKeys(ctx context.Context, db Querier) ([]Join, error) {
	rows, _ := db.Query(ctx, foreignKeysSQL)
	joins, err := pgx.CollectRows(rows, pgx.RowToStructByPos[Join])
	if err != nil {
		return nil, fmt.Errorf("read foreign keys: %w", err)
	}
	return joins, nil
}

// Domains merges joins that share a side, and returns the keys that they give the leaves. A key with
// a missing or unsupported column is left out.
func Domains(leaves []*Leaf, joins []Join) []Domain {
	below := map[uint32][]*Leaf{}
	for _, leaf := range leaves {
		for _, oid := range append([]uint32{leaf.OID}, leaf.Ancestors...) {
			below[oid] = append(below[oid], leaf)
		}
	}

	// The sets hold the sides of joins as well as the keys, so that two tables which reference an
	// unfollowed third still meet.
	sets := unionfind.Sets[string]{}
	keys := map[string]Key{}
	addSide := func(table uint32, columns []string) string {
		side := fmt.Sprintf("%d %q", table, columns)
		for _, leaf := range below[table] {
			if key, ok := leaf.key(columns); ok {
				name := fmt.Sprint(key)
				keys[name] = key
				sets.Union(side, name)
			}
		}
		return side
	}
	for _, join := range joins {
		sets.Union(addSide(join.Left, join.LeftColumns), addSide(join.Right, join.RightColumns))
	}

	byRoot := map[string]Domain{}
	for name, key := range keys {
		root := sets.Find(name)
		byRoot[root] = append(byRoot[root], key)
	}
	var domains []Domain
	for _, domain := range byRoot {
		slices.SortFunc(domain, compareKeys)
		domains = append(domains, domain)
	}
	slices.SortFunc(domains, func(a, b Domain) int { return compareKeys(a[0], b[0]) })
	return domains
}

func compareKeys(a, b Key) int {
	return cmp.Or(cmp.Compare(a.Table, b.Table), slices.Compare(a.Attnums, b.Attnums))
}

// key goes by name, since a partition's attribute numbers need not be its parent's.
func (l *Leaf) key(columns []string) (Key, bool) {
	key := Key{Table: l.OID}
	for _, name := range columns {
		i := slices.IndexFunc(l.Columns, func(c Column) bool { return c.Name == name })
		if i < 0 || l.Columns[i].Type == Unsupported {
			return Key{}, false
		}
		key.Attnums = append(key.Attnums, l.Columns[i].Attnum)
	}
	return key, len(columns) > 0
}
