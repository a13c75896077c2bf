package planner

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

var queryLine = regexp.MustCompile(`(?m)^-- query: (.*)$`)

// strategies are ways of planning, under each of which the estimates must hold.
var strategies = []string{
	"SET enable_partitionwise_join = on; SET enable_partitionwise_aggregate = on",
	"SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0",
	"SET geqo_threshold = 2",
	"SET enable_hashjoin = off; SET enable_mergejoin = off",
	"SET pgsketch.inject_selectivity = off",
}

func TestKnownMisestimates(t *testing.T) {
	files, err := filepath.Glob("testdata/misestimates/*.sql")
	if err != nil || len(files) == 0 {
		t.Fatalf("no cases: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			db := testbed.New(t)
			cases := queryLine.FindAllStringSubmatch(load(t, db, file), -1)
			follow(db)
			for _, match := range cases {
				query := match[1]
				truth := count(db, query)
				for _, strategy := range append([]string{"RESET ALL"}, strategies...) {
					db.Exec(strategy)
					if estimate := db.Estimate(query); qError(estimate, truth) > 1.5 {
						t.Errorf("%s\nafter %s: estimate %.0f, true count %.0f: %v", query, strategy, estimate, truth, explain(t, db, query, false))
					}
					db.Exec("RESET ALL")
				}
			}
		})
	}
}

// wideJoin joins n copies of shop to sale, each on the same key or each to the one before.
func wideJoin(n int, chain bool) string {
	var query strings.Builder
	query.WriteString("SELECT 1 FROM sale x JOIN shop s0 ON s0.id = x.shop_id AND s0.big")
	for i := 1; i < n; i++ {
		column := "id"
		if chain {
			column = "secret"
		}
		fmt.Fprintf(&query, " JOIN shop s%d ON s%d.id = s%d.%s", i, i, i-1, column)
	}
	return query.String()
}

func TestWideJoins(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed)
	follow(db)

	for _, limit := range []int{1, 8, 100} {
		db.Exec(fmt.Sprintf("SET join_collapse_limit = %d", limit))
		for _, n := range []int{7, 15} {
			wantWithin(t, db, 1.5, wideJoin(n, false))
			wantWithin(t, db, 1.5, wideJoin(n, true))
		}
	}

	db.Exec("SET join_collapse_limit = 1")
	wantWithin(t, db, 1.5, wideJoin(63, true))
	wantStockPlan(t, db, wideJoin(64, true))
	if reason := db.Text("SELECT reason FROM pgsketch.explain($1)", wideJoin(64, true)); !strings.Contains(reason, "more than 64") {
		t.Errorf("reason for 65 relations: %s", reason)
	}
}

func TestWritesAndAggregates(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed)
	follow(db)

	for _, statement := range []string{
		"SELECT count(*) FROM shop s JOIN sale x ON x.shop_id = s.id WHERE s.big",
		"SELECT 1 FROM shop s JOIN sale x ON x.shop_id = s.id WHERE s.big FOR UPDATE",
		"UPDATE sale x SET amount = 0 FROM shop s WHERE x.shop_id = s.id AND s.big",
		"DELETE FROM sale x USING shop s WHERE x.shop_id = s.id AND s.big",
		"MERGE INTO sale x USING (SELECT * FROM shop WHERE big) s ON x.shop_id = s.id WHEN MATCHED THEN DELETE",
		"INSERT INTO sale " + skewedJoin,
		"CREATE TABLE copied AS " + skewedJoin,
		"SELECT 1 UNION ALL " + skewedJoin,
		"SELECT (SELECT count(*) FROM (" + skewedJoin + ") j)",
	} {
		if plan := planOf(db, statement); !strings.Contains(plan, fmt.Sprintf("rows=%d ", skewedRows)) {
			t.Errorf("%s\nno node has the join's rows:\n%s", statement, plan)
		}
	}
}
