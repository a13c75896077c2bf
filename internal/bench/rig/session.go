package rig

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/bench/dataset"
	"github.com/pgsketch/pgsketch/internal/bench/workload"
)

// Set changes a setting for the session.
func Set(ctx context.Context, conn *pgx.Conn, name, value string) error {
	if _, err := conn.Exec(ctx, "SELECT set_config($1, $2, false)", name, value); err != nil {
		return fmt.Errorf("set %s: %w", name, err)
	}
	return nil
}

// PlanningTime plans a query without running it and returns the server's own figure, in milliseconds.
func PlanningTime(ctx context.Context, conn *pgx.Conn, q *workload.Query) (float64, error) {
	var text []byte
	if err := conn.QueryRow(ctx, "EXPLAIN (SUMMARY, COSTS OFF, FORMAT JSON) "+q.SQL).Scan(&text); err != nil {
		return 0, q.At.Errorf("%w", err)
	}
	var plans [1]struct {
		Time float64 `json:"Planning Time"`
	}
	err := json.Unmarshal(text, &plans)
	return plans[0].Time, err
}

// SubPlan is a row of pgsketch.explain.
type SubPlan struct {
	Set workload.Set
	// Rows is what the planner used.
	StockRows, Rows, Low, High float64
	// Source is empty where the sidecar gave no estimate, and Reason then says why.
	Source, Reason string
}

// Explain returns a row for each of a query's joins, in the order of its Joins.
func Explain(ctx context.Context, conn *pgx.Conn, q *workload.Query) ([]SubPlan, error) {
	rows, _ := conn.Query(ctx, `SELECT relations, stock_rows, rows, coalesce(low, 0), coalesce(high, 0),
		CASE WHEN source IN ('postgres', 'inherited') THEN '' ELSE source END, coalesce(reason, '')
		FROM pgsketch.explain($1)`, q.SQL)
	var aliases string
	var row SubPlan
	bySet := map[workload.Set]SubPlan{}
	_, err := pgx.ForEachRow(rows, []any{&aliases, &row.StockRows, &row.Rows, &row.Low, &row.High, &row.Source, &row.Reason}, func() error {
		row.Set = 0
		for i, relation := range q.Relations {
			if slices.Contains(strings.Fields(aliases), relation.Alias) {
				row.Set |= 1 << i
			}
		}
		bySet[row.Set] = row
		return nil
	})
	if err != nil {
		return nil, q.At.Errorf("%w", err)
	}
	var plans []SubPlan
	for _, set := range q.Joins() {
		plan, found := bySet[set]
		if !found {
			return nil, q.At.Errorf("the planner did not consider the join of %s", strings.Join(q.Aliases(set), ", "))
		}
		plans = append(plans, plan)
	}
	return plans, nil
}

// WarmCatalogs fills a backend's catalog caches by planning the queries without the sidecar's knowledge.
func WarmCatalogs(ctx context.Context, conn *pgx.Conn, queries []*workload.Query) error {
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, "SET LOCAL pgsketch.mode = off")
		for i := 0; i < len(queries) && err == nil; i++ {
			_, err = PlanningTime(ctx, conn, queries[i])
		}
		return err
	})
}

// WarmTables reads the tables and their indexes into memory, so that no arm pays for a cold copy.
func WarmTables(ctx context.Context, conn *pgx.Conn, tables []dataset.Table) error {
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		statements := []string{"SET LOCAL pgsketch.mode = off"}
		for _, table := range tables {
			statements = append(statements, "SET LOCAL enable_seqscan = on", "SELECT count(t) FROM "+quote(table.Name)+" t",
				"SET LOCAL enable_seqscan = off")
			for i, column := range table.Columns {
				if i == 0 || column.Indexed {
					statements = append(statements, fmt.Sprintf("SELECT count(*) FROM %s WHERE %s IS NOT NULL",
						quote(table.Name), quote(column.Name)))
				}
			}
		}
		_, err := tx.Exec(ctx, strings.Join(statements, "; "))
		return err
	})
}
