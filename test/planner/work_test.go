package planner

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

const (
	// rowsPerBuffer is about how many rows pass through a node in the time that a cached page is visited.
	rowsPerBuffer = 8
	// slack is the work that is too little to compare: a few tenths of a millisecond.
	slack = 500
)

// work is what one run of a statement did. A loop over materialized rows touches no buffer, so rows count too.
type work struct{ buffers, rows float64 }

func (w work) total() float64 { return w.buffers + w.rows/rowsPerBuffer }

func (w work) String() string { return fmt.Sprintf("%.0f buffers and %.0f rows", w.buffers, w.rows) }

// exceeds reports whether one amount of work is over twice another.
func exceeds(a, b float64) bool { return a > 2*b+slack }

// node is a part of what EXPLAIN ANALYZE prints.
type node struct {
	Rows         float64 `json:"Actual Rows"`
	Loops        float64 `json:"Actual Loops"`
	Filtered     float64 `json:"Rows Removed by Filter"`
	JoinFiltered float64 `json:"Rows Removed by Join Filter"`
	Hit          float64 `json:"Shared Hit Blocks"`
	Read         float64 `json:"Shared Read Blocks"`
	Plans        []node
}

func (n node) rows() float64 {
	rows := n.Loops * max(1, n.Rows+n.Filtered+n.JoinFiltered)
	for _, child := range n.Plans {
		rows += child.rows()
	}
	return rows
}

func measure(t *testing.T, db *testbed.DB, statement string) (work, error) {
	t.Helper()
	var text []byte
	err := db.Conn.QueryRow(t.Context(), "EXPLAIN (ANALYZE, BUFFERS, TIMING OFF, FORMAT JSON) "+statement).Scan(&text)
	if err != nil {
		return work{}, err
	}
	var plans []struct{ Plan node }
	testbed.Must(t, json.Unmarshal(text, &plans))
	return work{plans[0].Plan.Hit + plans[0].Plan.Read, plans[0].Plan.rows()}, nil
}

func workOf(t *testing.T, db *testbed.DB, statement string) work {
	t.Helper()
	w, err := measure(t, db, statement)
	if err != nil {
		t.Fatalf("%s: %v", statement, err)
	}
	return w
}

func stockWorkOf(t *testing.T, db *testbed.DB, statement string) work {
	t.Helper()
	db.Exec("SET pgsketch.mode = off")
	defer db.Exec("RESET pgsketch.mode")
	return workOf(t, db, statement)
}

func analyzed(db *testbed.DB, statement string) string {
	return strings.Join(db.Texts("EXPLAIN (ANALYZE, BUFFERS, TIMING OFF, SUMMARY OFF) "+statement), "\n")
}
