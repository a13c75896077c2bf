package compare

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/report"
)

// plan is the JSON of EXPLAIN.
type plan struct {
	Root       node     `json:"Plan"`
	PlanningMS float64  `json:"Planning Time"`
	Estimated  []string `json:"Rows Estimated by pgsketch"`
	JIT        struct{ Options map[string]bool }
}

type node struct {
	Type     string   `json:"Node Type"`
	Parallel bool     `json:"Parallel Aware"`
	Join     string   `json:"Join Type"`
	Strategy string   `json:"Strategy"`
	Subplan  string   `json:"Subplan Name"`
	Index    string   `json:"Index Name"`
	Table    string   `json:"Relation Name"`
	Alias    string   `json:"Alias"`
	Planned  *float64 `json:"Plan Rows"`
	Actual   *float64 `json:"Actual Rows"`
	Loops    *float64 `json:"Actual Loops"`
	Children []node   `json:"Plans"`
}

func (r *runner) explain(ctx context.Context, s *side, query string, analyze bool) error {
	prefix := fmt.Sprintf("EXPLAIN (ANALYZE %t, TIMING OFF, SUMMARY, FORMAT JSON) ", analyze)
	return r.onSide(ctx, s.mode, func() error {
		description, err := r.conn.PgConn().Prepare(ctx, "", query, nil)
		if err == nil && len(description.ParamOIDs) > 0 {
			return errParameters
		} else if err != nil {
			return err
		}
		answer := r.conn.PgConn().ExecParams(ctx, prefix+query, nil, nil, nil, nil).Read()
		if refusal, ok := errors.AsType[*pgconn.PgError](answer.Err); ok {
			refusal.Position = max(refusal.Position-int32(len(prefix)), 0)
		}
		if answer.Err != nil {
			return answer.Err
		}
		var plans []*plan
		if err := json.Unmarshal(answer.Rows[0][0], &plans); err != nil || len(plans) == 0 {
			return fmt.Errorf("EXPLAIN gave no plan: %w", err)
		}
		s.plan = plans[0]
		return nil
	})
}

var errParameters = errors.New("it has parameters")

// explainBoth plans both sides with warm caches. Plans that differ run once more, for their actual rows.
// It returns why we had no estimates, if we had none.
func (r *runner) explainBoth(ctx context.Context, query string, stock, ours *side) (refusal string, err error) {
	err = r.inSnapshot(ctx, func() error {
		for _, analyze := range []bool{false, true} {
			for _, s := range []*side{stock, ours} {
				if analyze && (s.timedOut || ours.plan == nil || ours.plan.sameShape(stock.plan)) {
					continue
				}
				if err := r.explain(ctx, s, query, analyze); err != nil && !errors.Is(err, errTimedOut) {
					return err
				}
			}
		}
		if ours.plan == nil || len(ours.plan.Estimated) > 0 {
			return nil
		}
		return r.onSide(ctx, ourMode, func() error {
			return r.conn.QueryRow(ctx, "SELECT coalesce((SELECT reason FROM pgsketch.explain($1) WHERE reason IS NOT NULL LIMIT 1), '')",
				pgx.QueryExecModeExec, query).Scan(&refusal)
		})
	})
	if errors.Is(err, errTimedOut) {
		err = nil
	}
	return refusal, err
}

func (p *plan) nodes() (nodes []report.Node) {
	var add func(n node, depth int)
	add = func(n node, depth int) {
		if n.Loops != nil && *n.Loops == 0 {
			n.Actual = nil
		}
		nodes = append(nodes, report.Node{Depth: depth, Name: n.name(), PlannedRows: n.Planned, ActualRows: n.Actual, Loops: n.Loops})
		for _, child := range n.Children {
			add(child, depth+1)
		}
	}
	add(p.Root, 0)
	if p.JIT.Options != nil {
		name := "JIT compilation"
		if p.JIT.Options["Optimization"] || p.JIT.Options["Inlining"] {
			name += ", optimized"
		}
		nodes = append(nodes, report.Node{Name: name})
	}
	return nodes
}

func (p *plan) sameShape(other *plan) bool {
	return slices.EqualFunc(p.nodes(), other.nodes(), func(a, b report.Node) bool { return a.Depth == b.Depth && a.Name == b.Name })
}

// name is about what the text format prints.
func (n node) name() string {
	name := n.Type
	if n.Type == "Aggregate" && n.Strategy != "Plain" {
		name = map[string]string{"Sorted": "Group", "Hashed": "Hash", "Mixed": "Mixed"}[n.Strategy] + name
	}
	if n.Join != "" && n.Join != "Inner" {
		name = strings.TrimSuffix(name, " Join") + " " + n.Join + " Join"
	}
	if n.Parallel {
		name = "Parallel " + name
	}
	if n.Subplan != "" {
		name = n.Subplan + ": " + name
	}
	if n.Index != "" {
		name += " using " + n.Index
	}
	if n.Alias != "" {
		name += " on " + strings.TrimSpace(strings.Join(slices.Compact([]string{n.Table, n.Alias}), " "))
	}
	return name
}
