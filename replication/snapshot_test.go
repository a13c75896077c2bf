package replication_test

import (
	"errors"
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
	"github.com/pgsketch/pgsketch/replication"
)

func TestHandoffHasNoGapAndNoOverlap(t *testing.T) {
	c := follow(t, testbed.New(t), "CREATE TABLE t (id serial, n int); ALTER TABLE t REPLICA IDENTITY FULL")
	var stop atomic.Bool
	var writers sync.WaitGroup
	for n := range 3 {
		writer := c.Session()
		writers.Go(func() {
			for !stop.Load() {
				err := writer.Error(`WITH added AS (INSERT INTO t (n) VALUES ($1), ($1))
					DELETE FROM t WHERE id = (SELECT min(id) FROM t WHERE n = $1)`, n)
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	mirrors := map[replication.LSN]bag{}
	for range 5 {
		snapshot := c.snapshot()
		rows, err := c.scan(snapshot)
		testbed.Must(t, err)
		mirrors[snapshot.LSN] = rows
	}
	stop.Store(true)
	writers.Wait()

	applied := 0
	c.drain(func(batch *replication.Batch) {
		for i, change := range batch.Changes {
			for lsn, mirror := range mirrors {
				if batch.Commits[i] >= lsn {
					applied++
					mirror.add(change.Old, -1)
					mirror.add(change.New, 1)
				}
			}
		}
	})
	want, err := c.scan(c.snapshot())
	testbed.Must(t, err)
	for lsn, mirror := range mirrors {
		if applied == 0 || !maps.Equal(mirror, want) {
			t.Errorf("from the snapshot at %s: %d rows, want %d; %d changes applied", lsn, len(mirror), len(want), applied)
		}
	}
	testbed.Eventually(t, "open snapshots hold no slot", func() bool {
		return c.Int("SELECT count(*) FROM pg_replication_slots WHERE temporary") == 0
	})
}

func TestScanAfterDDL(t *testing.T) {
	c := follow(t, testbed.New(t), "CREATE TABLE t (id int PRIMARY KEY, a int); INSERT INTO t VALUES (1, 2)")
	for _, step := range []struct {
		ddl  string
		want error
	}{
		{"ALTER TABLE t RENAME a TO b; ALTER TABLE t RENAME TO u; CREATE TABLE t (id int, a int)", nil},
		{"CREATE TABLE heir () INHERITS (u); INSERT INTO heir VALUES (3, 4)", nil},
		{"ALTER TABLE u ALTER b TYPE int USING b + 1", replication.ErrChanged},
		{"ALTER TABLE u DROP b, ADD b int", replication.ErrChanged},
		{"TRUNCATE u", replication.ErrChanged},
		{"DROP TABLE u CASCADE", replication.ErrChanged},
	} {
		c.readCatalog()
		snapshot := c.snapshot()
		c.Exec(step.ddl)
		if rows, err := c.scan(snapshot); !errors.Is(err, step.want) || err == nil && !maps.Equal(rows, bag{" 1 2": 1}) {
			t.Errorf("after %s: %v, %v", step.ddl, rows, err)
		}
	}
}

func TestScanCanEndEarlyAndHoldsNoLockAfterwards(t *testing.T) {
	const rows = 60_000
	c := follow(t, testbed.New(t), "CREATE TABLE t (id int, pad text)")
	c.Exec("INSERT INTO t SELECT generate_series(1, $1), repeat('x', 200)", rows)
	snapshot, enough := c.snapshot(), errors.New("enough")
	c.Exec("INSERT INTO t VALUES (0)")
	for _, columns := range [][]int{{0, 1}, {0}} {
		if err := snapshot.Scan(t.Context(), c.leaf, catalog.Selection{Columns: columns}, func(catalog.Row) error { return enough }); !errors.Is(err, enough) {
			t.Fatal(err)
		}
	}
	count := 0
	testbed.Must(t, snapshot.Scan(t.Context(), c.leaf, catalog.Selection{}, func(row catalog.Row) error {
		count++
		if row[0].Presence != catalog.Unknown {
			t.Fatal("a column that was not asked for is known")
		}
		return nil
	}))
	if count != rows {
		t.Errorf("%d rows after a scan that ended early", count)
	}
	c.Exec("BEGIN; LOCK t NOWAIT; COMMIT")
}

func TestScanCanTakeAShareOfTheRows(t *testing.T) {
	c := follow(t, testbed.New(t), "CREATE TABLE t (id int); INSERT INTO t SELECT generate_series(1, 80000)")
	var quarters [4]int
	testbed.Must(t, c.snapshot().Scan(t.Context(), c.leaf, catalog.Selection{Columns: []int{0}, OneIn: 8}, func(row catalog.Row) error {
		quarters[(row[0].Num-1)/20000]++
		return nil
	}))
	for _, count := range quarters {
		if count < 2300 || count > 2700 {
			t.Errorf("one row in 8 gave %v of four times 20000", quarters)
		}
	}
}

func TestRowSecurityIsAnErrorNotAFilter(t *testing.T) {
	c := follow(t, testbed.New(t), `CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1), (2);
		CREATE ROLE limited LOGIN REPLICATION; GRANT SELECT ON t TO limited;
		ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY one ON t USING (id = 1)`)
	c.config.User = "limited"
	if rows, err := c.scan(c.snapshot()); err == nil || !strings.Contains(err.Error(), "row-level security") {
		t.Errorf("%v, %v", rows, err)
	}
	c.Exec("ALTER ROLE limited BYPASSRLS")
	if rows, err := c.scan(c.snapshot()); err != nil || len(rows) != 2 {
		t.Errorf("with BYPASSRLS: %v, %v", rows, err)
	}
}
