package report

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/status"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

// Read reports on the statements that the server has timed, as far as the role may see them.
func Read(ctx context.Context, conn *pgx.Conn) (*Report, error) {
	state, err := ReadStatus(ctx, conn)
	if err != nil {
		return nil, err
	}
	statements, err := readStatements(ctx, conn)
	if err != nil {
		return nil, fmt.Errorf("read pgsketch.statements: %w", err)
	}
	if err := readPlans(ctx, conn, statements); err != nil {
		return nil, fmt.Errorf("read pgsketch.plans: %w", err)
	}
	var mode string
	var seesAll bool
	err = conn.QueryRow(ctx, "SELECT pg_catalog.current_setting('pgsketch.mode'), pg_catalog.pg_has_role('pg_read_all_stats', 'USAGE')").Scan(&mode, &seesAll)
	if err != nil {
		return nil, err
	}
	notices := Notices(state)
	if mode != "on" {
		notices = append(notices, "pgsketch.mode is "+mode+", so statements get PostgreSQL's own plans.")
	}
	if !seesAll {
		notices = append(notices, "These are this role's statements alone. A member of pg_read_all_stats sees all.")
	}
	return New(FromApplication, state.Database, statements, notices), nil
}

// ReadStatus is status.Read, for a database whose extension is new enough for a report.
func ReadStatus(ctx context.Context, conn *pgx.Conn) (*status.Status, error) {
	var version string
	if err := conn.QueryRow(ctx, "SELECT extversion FROM pg_catalog.pg_extension WHERE extname = 'pgsketch'").Scan(&version); err != nil {
		return nil, err
	}
	if version == inspect.FirstVersion {
		return nil, errors.New(`this database has version 1.0 of the extension; "pgsketch check" says how to upgrade it`)
	}
	return status.Read(ctx, conn)
}

// Notices says what keeps statements from being helped, some of which then appear in no report.
func Notices(state *status.Status) (notices []string) {
	if trouble := state.Trouble(); trouble != "" {
		return []string{"Statements get stock plans now: " + trouble + "."}
	}
	var unserved []string
	for _, table := range state.Tables {
		if table.State != "ready" {
			unserved = append(unserved, table.Schema+"."+table.Name)
		}
	}
	if len(unserved) > 0 {
		notices = append(notices, `These tables get no estimates, and "pgsketch status" says why: `+display.Some(unserved)+".")
	}
	return notices
}

func readStatements(ctx context.Context, conn *pgx.Conn) ([]Statement, error) {
	rows, _ := conn.Query(ctx, `
		SELECT queryid::text, coalesce(role::text, ''), coalesce(query, ''), verdict, calls, stock_ms, pgsketch_ms, saved_ms, overhead_ms,
		       coalesce(reason, ''), plan_changes > 0, stock_calls, pgsketch_calls
		FROM pgsketch.statements`)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (s Statement, err error) {
		var refusal string
		var changes bool
		err = row.Scan(&s.QueryID, &s.Role, &s.Query, &s.Verdict, &s.Calls, &s.StockMS, &s.PgsketchMS, &s.SavedMS, &s.OverheadMS,
			&refusal, &changes, &s.StockCalls, &s.PgsketchCalls)
		// Outside observe mode, the first run of two plans that differ is ours.
		if changes && s.StockCalls == s.Calls && s.Verdict != PinnedOn && s.Verdict != PinnedOff {
			s.Verdict = WouldChange
		}
		s.Advise(refusal, changes)
		return s, err
	})
}

func readPlans(ctx context.Context, conn *pgx.Conn, statements []Statement) error {
	type key struct{ queryID, role string }
	byKey := map[key]*Statement{}
	for i, s := range statements {
		byKey[key{s.QueryID, s.Role}] = &statements[i]
	}
	rows, _ := conn.Query(ctx, `
		SELECT queryid::text, role::text, plan = 'stock', depth, node, planned_rows, actual_rows, loops FROM pgsketch.plans ORDER BY line`)
	defer rows.Close()
	for rows.Next() {
		var k key
		var stock bool
		var n Node
		if err := rows.Scan(&k.queryID, &k.role, &stock, &n.Depth, &n.Name, &n.PlannedRows, &n.ActualRows, &n.Loops); err != nil {
			return err
		}
		if s := byKey[k]; s != nil && stock {
			s.StockPlan = append(s.StockPlan, n)
		} else if s != nil {
			s.PgsketchPlan = append(s.PgsketchPlan, n)
		}
	}
	return rows.Err()
}
