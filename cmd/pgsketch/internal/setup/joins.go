package setup

import (
	"context"
	"fmt"
	"slices"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqltext"
)

func (p *initPlan) planJoins(ctx context.Context, leaves []*inspect.Table) error {
	if p.db.Created != "" {
		if err := p.conn.QueryRow(ctx, "SELECT count(*) FROM pgsketch.joins").Scan(&p.report.Joins); err != nil {
			return err
		}
	}
	var seen []string
	for _, text := range p.options.Joins {
		joins, err := sqltext.ParseJoins(text)
		if err != nil {
			return fmt.Errorf("--join: %w", err)
		}
		for _, join := range joins {
			left, right, err := p.resolveJoin(ctx, join, leaves)
			if err != nil {
				return fmt.Errorf("--join %s: %w", text, err)
			}
			row, mirror := "("+left+", "+right+")", "("+right+", "+left+")"
			stored := slices.Contains(seen, row)
			seen = append(seen, row, mirror)
			if !stored && p.db.Created != "" {
				query := fmt.Sprintf("SELECT EXISTS (SELECT FROM pgsketch.joins WHERE (left_table, left_columns, right_table, right_columns) IN (%s, %s))", row, mirror)
				if err := p.conn.QueryRow(ctx, query).Scan(&stored); err != nil {
					return err
				}
			}
			if !stored {
				p.add("INSERT INTO pgsketch.joins VALUES %s", row)
				p.report.Joins++
			}
		}
	}
	return nil
}

// resolveJoin returns each side as the SQL of a table and an array of column names.
func (p *initPlan) resolveJoin(ctx context.Context, join sqltext.Join, leaves []*inspect.Table) (left, right string, err error) {
	var sides [2]string
	var columns [2][]inspect.Column
	for i, key := range []sqltext.Key{join.Left, join.Right} {
		var table *inspect.Table
		if table, columns[i], err = p.db.ResolveKey(ctx, p.conn, key); err != nil {
			return "", "", err
		}
		if !p.report.AllTables && !slices.Contains(p.roots, table.OID) && !covers(leaves, table) {
			return "", "", fmt.Errorf("%s is not followed; add it to --tables", table.SQL)
		}
		var names []string
		for _, column := range columns[i] {
			if !column.Supported {
				return "", "", fmt.Errorf("pgsketch does not read column %s of %s: it is excluded or generated, or its type, %s, is not supported", column.Name, table.SQL, column.Type)
			}
			names = append(names, column.Name)
		}
		sides[i] = fmt.Sprintf("%s, ARRAY[%s]::name[]", regclass(table), sqltext.Literals(names))
	}
	for i, a := range columns[0] {
		if b := columns[1][i]; a.Category != b.Category {
			return "", "", fmt.Errorf("%s (%s) cannot be compared with %s (%s)", a.Name, a.Type, b.Name, b.Type)
		}
	}
	return sides[0], sides[1], nil
}
