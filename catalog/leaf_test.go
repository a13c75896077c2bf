package catalog_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func readLeaves(t *testing.T, db *testbed.DB) map[string]*catalog.Leaf {
	t.Helper()
	leaves, err := catalog.ReadLeaves(t.Context(), db.Conn, "p")
	testbed.Must(t, err)
	byName := map[string]*catalog.Leaf{}
	for _, leaf := range leaves {
		byName[leaf.Name] = leaf
	}
	return byName
}

func TestColumnsAndKeys(t *testing.T) {
	db := testbed.New(t)
	db.Exec(`
		CREATE TYPE mood AS ENUM ('low'); CREATE DOMAIN price AS numeric(9,2); CREATE DOMAIN net AS price;
		CREATE TABLE t (gone int, a varchar(9), b net, c numeric(16,2), d mood, e int[], f aclitem,
		                g int GENERATED ALWAYS AS (1) STORED, h char(2), PRIMARY KEY (h, a) INCLUDE (c));
		ALTER TABLE t DROP gone;
		CREATE TEMP TABLE passing (a int); CREATE VIEW v AS SELECT 1; CREATE TABLE root (a int) PARTITION BY LIST (a)`)
	leaves := readLeaves(t, db)
	leaf := leaves["t"]
	var types []catalog.Type
	for _, column := range leaf.Columns {
		types = append(types, column.Type)
	}
	const none = catalog.Unsupported
	wantTypes := []catalog.Type{catalog.Text, catalog.Decimal, catalog.Numeric, catalog.Enum, none, none, none, catalog.Char}
	wantFormats := []catalog.Format{5: catalog.Textual, 6: catalog.Omitted, 7: catalog.Binary}
	if len(leaves) != 1 || !slices.Equal(types, wantTypes) || !slices.Equal(leaf.Formats, wantFormats) ||
		!slices.Equal(leaf.Key, []int{7, 0}) || leaf.Columns[0].Attnum != 2 || leaf.Obstacle != nil {
		t.Errorf("%d leaves, and t is %+v %+v", len(leaves), leaf, *leaf.Table)
	}
}

func TestObstaclesAndTheirFixes(t *testing.T) {
	db := testbed.New(t)
	db.Exec(`
		CREATE ROLE obstructed LOGIN; CREATE SCHEMA closed; CREATE TYPE pair AS (a aclitem, b int);
		CREATE TABLE "key""less" (a int);
		CREATE TABLE deferred (a int PRIMARY KEY DEFERRABLE);
		CREATE TABLE nothing (a int PRIMARY KEY); ALTER TABLE nothing REPLICA IDENTITY NOTHING;
		CREATE UNLOGGED TABLE unlogged (a int PRIMARY KEY);
		CREATE TABLE unsendable (a int PRIMARY KEY, b pair[]);
		CREATE TABLE filtered (a int PRIMARY KEY); CREATE PUBLICATION p FOR TABLE filtered WHERE (a > 0);
		CREATE TABLE secured (a int PRIMARY KEY); ALTER TABLE secured ENABLE ROW LEVEL SECURITY;
		CREATE TABLE closed.hidden (a int PRIMARY KEY);
		GRANT SELECT ON ALL TABLES IN SCHEMA public, closed TO obstructed;
		CREATE TABLE unreadable (a int PRIMARY KEY)`)
	role := db.As("obstructed")
	for name, want := range map[string]struct {
		reason string
		unsafe bool
	}{
		`key"less`: {"no replica identity", true}, "deferred": {"no replica identity", true}, "nothing": {"no replica identity", true},
		"unlogged": {"unlogged", true}, "unsendable": {"no binary format", true}, "filtered": {"row filter", true},
		"secured": {"row security", false}, "hidden": {"its schema", false}, "unreadable": {"may not read", false},
	} {
		obstacle := readLeaves(t, role)[name].Obstacle
		if obstacle == nil || !strings.Contains(obstacle.Reason, want.reason) || obstacle.Unsafe != want.unsafe {
			t.Errorf("%s: %v, want %+v", name, obstacle, want)
		} else if obstacle.Fix != "" {
			db.Exec(obstacle.Fix)
			if left := readLeaves(t, role)[name].Obstacle; left != nil {
				t.Errorf("%s after %s: %v", name, obstacle.Fix, left)
			}
		}
	}
}

func TestShapeChangesExactlyWhenStateWouldBeWrong(t *testing.T) {
	db := testbed.New(t)
	db.Exec(`CREATE TYPE mood AS ENUM ('low'); CREATE TYPE inner_mood AS ENUM ('low');
		CREATE TABLE t (a int PRIMARY KEY, b mood, c inner_mood[], d int); ALTER TABLE t REPLICA IDENTITY FULL;
		CREATE PUBLICATION p FOR TABLE t; CREATE TABLE other (a int PRIMARY KEY)`)
	for _, step := range []struct {
		ddl     string
		changes bool
	}{
		{"ALTER TABLE t RENAME d TO e; CREATE INDEX ON t (e); ANALYZE t", false},
		{"REINDEX TABLE CONCURRENTLY t", false},
		{"VACUUM FULL pg_enum, pg_publication, pg_publication_rel", false},
		{"ALTER PUBLICATION p ADD TABLE other", false},
		{"ALTER TYPE mood RENAME VALUE 'low' TO 'x'; ALTER TYPE mood RENAME VALUE 'x' TO 'low'", true},
		{"ALTER TYPE inner_mood RENAME VALUE 'low' TO 'x'", true},
		{"ALTER TABLE t DROP e, ADD e int DEFAULT 1", true},
		{"ALTER TABLE t ALTER e TYPE int USING e + 1", true},
		{"ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (a)", true},
		{"ALTER PUBLICATION p DROP TABLE t; ALTER PUBLICATION p ADD TABLE t", true},
		{"ALTER PUBLICATION p SET (publish = 'insert'); ALTER PUBLICATION p SET (publish = 'insert, update, delete, truncate')", true},
	} {
		before := readLeaves(t, db)["t"]
		db.Exec(step.ddl)
		if same := before.SameShape(readLeaves(t, db)["t"].Table); same == step.changes {
			t.Errorf("%s: same shape is %t", step.ddl, same)
		}
	}
}

func TestDomainsExpandToLeaves(t *testing.T) {
	db := testbed.New(t)
	db.Exec(`
		CREATE TABLE hub (x int, y int, PRIMARY KEY (x, y));
		CREATE TABLE root (y int, x int, z int, FOREIGN KEY (y, x) REFERENCES hub (y, x)) PARTITION BY LIST (z);
		CREATE TABLE middle PARTITION OF root FOR VALUES IN (1) PARTITION BY LIST (x);
		CREATE TABLE deep PARTITION OF middle DEFAULT;
		CREATE TABLE shuffled (z int, x int, y int); ALTER TABLE root ATTACH PARTITION shuffled DEFAULT;
		CREATE TABLE unfollowed (id int PRIMARY KEY);
		CREATE TABLE one (id int REFERENCES unfollowed); CREATE TABLE two (j json, id int REFERENCES unfollowed)`)
	leaves, names := []*catalog.Leaf{}, map[uint32]string{}
	byName := readLeaves(t, db)
	for name, leaf := range byName {
		names[leaf.OID] = name
		if name != "unfollowed" {
			leaves = append(leaves, leaf)
		}
	}
	joins, err := catalog.ReadForeignKeys(t.Context(), db.Conn)
	testbed.Must(t, err)
	joins = append(joins,
		catalog.Join{Left: byName["deep"].OID, LeftColumns: []string{"z"}, Right: byName["one"].OID, RightColumns: []string{"id"}},
		catalog.Join{Left: byName["two"].OID, LeftColumns: []string{"j"}, Right: byName["one"].OID, RightColumns: []string{"missing"}})
	got := ""
	for _, domain := range catalog.Domains(leaves, joins) {
		for _, key := range domain {
			got += fmt.Sprint(names[key.Table], key.Attnums)
		}
		got += "; "
	}
	if want := "hub[1 2]deep[2 1]shuffled[2 3]; deep[3]one[1]two[2]; "; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
