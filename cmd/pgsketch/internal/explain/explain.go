// Package explain shows the estimates for a query's sub-plans beside PostgreSQL's own.
package explain

import (
	"context"
	"fmt"
	"io"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/term/display"
)

// SubPlan is a row of pgsketch.explain. A figure that does not exist is nil.
type SubPlan struct {
	Relations                     string
	Stock, Rows, Low, High, Truth *float64
	Source, Reason                string
}

// Query plans a query without running it. With analyze it counts the rows of each sub-plan, in a
// transaction that cannot write.
func Query(ctx context.Context, conn *pgx.Conn, query string, analyze bool) (plans []SubPlan, err error) {
	err = pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		rows, _ := tx.Query(ctx, `
			SELECT relations, stock_rows, rows, low, high, true_rows, coalesce(source, ''), coalesce(reason, '')
			FROM pgsketch.explain($1::text, $2::boolean)`, query, analyze)
		plans, err = pgx.CollectRows(rows, pgx.RowToStructByPos[SubPlan])
		return err
	})
	return plans, err
}

// Print writes a line for each sub-plan. Reasons go below, each once, since they are long and repeat.
func Print(w io.Writer, indent string, plans []SubPlan) {
	table := display.NewTable("relations", ">stock", ">pgsketch", ">95% interval", "source", ">true", ">stock error", ">our error")
	var reasons []string
	numbers := map[string]int{}
	for _, p := range plans {
		source, interval := p.Source, ""
		if p.Reason != "" {
			if numbers[p.Reason] == 0 {
				reasons = append(reasons, p.Reason)
				numbers[p.Reason] = len(reasons)
			}
			source += fmt.Sprintf(" [%d]", numbers[p.Reason])
		}
		if low, high := count(p.Low), count(p.High); low != high {
			interval = low + " to " + high
		}
		table.Add(p.Relations, count(p.Stock), count(p.Rows), interval, source, count(p.Truth), miss(p.Stock, p.Truth), miss(p.Rows, p.Truth))
	}
	table.Print(w, indent)
	for i, reason := range reasons {
		fmt.Fprintf(w, "%s[%d] %s\n", indent, i+1, reason)
	}
}

func count(rows *float64) string {
	if rows == nil {
		return ""
	}
	return display.Count(*rows)
}

// QError is the factor by which an estimate is off. Like the planner, it takes no count as below 1.
func QError(estimate, truth float64) float64 {
	estimate, truth = max(estimate, 1), max(truth, 1)
	return max(estimate/truth, truth/estimate)
}

func miss(estimate, truth *float64) string {
	if estimate == nil || truth == nil {
		return ""
	}
	factor, direction := QError(*estimate, *truth), "high"
	if *estimate < *truth {
		direction = "low"
	}
	switch {
	case factor < 1.005:
		return "-"
	case factor < 10:
		return fmt.Sprintf("%.2fx %s", factor, direction)
	}
	return display.Count(factor) + "x " + direction
}
