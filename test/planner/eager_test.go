package planner

import (
	"encoding/json"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// From 19 on, the planner may group a table before it joins it. That join has the relations of the ungrouped
// one, and far fewer rows.
func TestGroupedJoinKeepsItsOwnRows(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed + `INSERT INTO sale SELECT i, 1 + i % 5, 1 FROM generate_series(10001, 60000) i; ANALYZE sale`)
	follow(db)

	type node struct {
		Type    string  `json:"Node Type"`
		Join    string  `json:"Join Type"`
		Planned float64 `json:"Plan Rows"`
		Actual  float64 `json:"Actual Rows"`
		Plans   []node
	}
	var plans []struct{ Plan node }
	testbed.Must(t, json.Unmarshal([]byte(db.Text(`EXPLAIN (ANALYZE, FORMAT JSON)
		SELECT s.id, sum(x.amount) FROM shop s JOIN sale x ON x.shop_id = s.id WHERE s.secret < 400 GROUP BY s.id`)), &plans))
	join := plans[0].Plan
	for join.Join == "" {
		join = join.Plans[0]
	}
	if eager := db.Int("SELECT current_setting('server_version_num')::int") >= 190000; eager != (join.Actual < 1000) {
		t.Fatalf("eager aggregation is expected: %t; the plan is %+v", eager, plans)
	}
	if qError(join.Planned, join.Actual) > 2 {
		t.Errorf("the %s is planned with %.0f rows, and has %.0f", join.Type, join.Planned, join.Actual)
	}
}
