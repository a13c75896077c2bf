package demo

import (
	"context"
	"io"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/term/display"
)

// plan is the JSON of EXPLAIN ANALYZE.
type plan struct {
	Root        node    `json:"Plan"`
	PlanningMS  float64 `json:"Planning Time"`
	ExecutionMS float64 `json:"Execution Time"`
}

type node struct {
	Type     string  `json:"Node Type"`
	Table    string  `json:"Relation Name"`
	Planned  float64 `json:"Plan Rows"`
	Actual   float64 `json:"Actual Rows"`
	Loops    float64 `json:"Actual Loops"`
	Children []node  `json:"Plans"`
}

// runPlan gives a quick query three runs and returns the fastest, since cold caches would show in it.
func runPlan(ctx context.Context, conn *pgx.Conn, query string) (*plan, error) {
	var best *plan
	for run := 0; run == 0 || run < 3 && best.elapsed() < time.Second; run++ {
		var plans []*plan
		// The simple protocol prepares nothing, so the query is planned anew.
		err := conn.QueryRow(ctx, "EXPLAIN (ANALYZE, TIMING OFF, FORMAT JSON) "+query, pgx.QueryExecModeSimpleProtocol).Scan(&plans)
		if err != nil {
			return nil, err
		}
		if best == nil || plans[0].elapsed() < best.elapsed() {
			best = plans[0]
		}
	}
	return best, nil
}

func (p *plan) elapsed() time.Duration {
	return time.Duration((p.PlanningMS + p.ExecutionMS) * float64(time.Millisecond))
}

// print shows the joins and scans, and leaves out the nodes that only serve them.
func (p *plan) print(w io.Writer) {
	table := display.NewTable("plan", ">planned rows", ">actual rows", ">times run")
	var add func(n node, indent string)
	add = func(n node, indent string) {
		if n.Table != "" {
			n.Type += " on " + n.Table
			n.Children = nil
		}
		if n.Table != "" || len(n.Children) > 1 {
			table.Add(indent+n.Type, display.Count(n.Planned), display.Count(n.Actual), display.Count(n.Loops))
			indent += "  "
		}
		for _, child := range n.Children {
			add(child, indent)
		}
	}
	add(p.Root, "")
	table.Print(w, inset)
}
