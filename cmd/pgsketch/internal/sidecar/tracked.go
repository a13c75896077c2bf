package sidecar

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
)

// deniedSQL picks the columns of which a role can read every row neither in their table nor through a
// parent of it. Column 0 stands for any.
const deniedSQL = `
WITH RECURSIVE wanted (role, leaf, attnum) AS (
    SELECT * FROM unnest($1::oid[], $2::oid[], $3::int2[])
), family (leaf, member) AS (
    SELECT oid, oid FROM pg_catalog.pg_class WHERE oid = ANY ($2::oid[])
    UNION SELECT leaf, inhparent FROM family JOIN pg_catalog.pg_inherits ON inhrelid = member
)
SELECT w.role, w.leaf, w.attnum
FROM wanted w
JOIN family f ON f.leaf = w.leaf
JOIN pg_catalog.pg_class c ON c.oid = f.member
LEFT JOIN pg_catalog.pg_roles r ON r.oid = w.role
LEFT JOIN pg_catalog.pg_attribute own ON (own.attrelid, own.attnum) = (w.leaf, w.attnum)
LEFT JOIN pg_catalog.pg_attribute a ON (a.attrelid, a.attname) = (c.oid, own.attname)
GROUP BY 1, 2, 3
HAVING bool_or(has_schema_privilege(r.oid, c.relnamespace, 'USAGE')
    AND CASE w.attnum WHEN 0 THEN has_any_column_privilege(r.oid, c.oid, 'SELECT')
                      ELSE has_column_privilege(r.oid, c.oid, a.attnum, 'SELECT') END
    AND (NOT c.relrowsecurity OR r.rolsuper OR r.rolbypassrls
         OR NOT c.relforcerowsecurity AND pg_has_role(r.oid, c.relowner, 'USAGE'))) IS NOT TRUE`

// columnRead is a role's reading of one column.
type columnRead struct {
	Role, Leaf uint32
	Attnum     int16
}

type trackedProblem struct {
	id      int64
	problem *wire.Problem
	reads   []columnRead
}

// readTracked hands the planner the tracked problems that their owners could count for themselves. A
// right may have been revoked since, and version 1.0 of the extension stores whatever a role gives it.
func (p *poller) readTracked(ctx context.Context) error {
	var (
		tracked []trackedProblem
		id      int64
		owner   uint32
		encoded []byte
	)
	rows, _ := p.conn.Query(ctx, "SELECT id, owner::oid, problem FROM pgsketch.tracked ORDER BY id")
	_, err := pgx.ForEachRow(rows, []any{&id, &owner, &encoded}, func() error {
		if problem, err := wire.DecodeProblem(encoded); err != nil {
			p.log.Warn("ignoring a tracked query; track it again", "id", id, "error", err)
		} else {
			tracked = append(tracked, trackedProblem{id, problem, readsOf(owner, problem)})
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("read the tracked queries: %w", err)
	}
	denied, err := deniedReads(ctx, p.conn, tracked)
	if err != nil {
		return fmt.Errorf("check the owners of the tracked queries: %w", err)
	}
	var problems []*wire.Problem
	for _, t := range tracked {
		if slices.ContainsFunc(t.reads, func(read columnRead) bool { return denied[read] }) {
			p.log.Warn("ignoring a tracked query whose owner may not read all that it names", "id", t.id)
		} else {
			problems = append(problems, t.problem)
		}
	}
	p.planner.SetTracked(problems)
	return nil
}

func readsOf(role uint32, problem *wire.Problem) (reads []columnRead) {
	for _, relation := range problem.Relations {
		for _, leaf := range relation.Leaves {
			reads = append(reads, columnRead{role, leaf.OID, 0})
			for _, attnum := range leaf.Attnums {
				reads = append(reads, columnRead{role, leaf.OID, attnum})
			}
		}
	}
	return reads
}

func deniedReads(ctx context.Context, conn *pgx.Conn, tracked []trackedProblem) (map[columnRead]bool, error) {
	var (
		roles, leaves []uint32
		attnums       []int16
	)
	denied := map[columnRead]bool{}
	for _, t := range tracked {
		for _, read := range t.reads {
			if _, seen := denied[read]; !seen {
				denied[read] = false
				roles, leaves, attnums = append(roles, read.Role), append(leaves, read.Leaf), append(attnums, read.Attnum)
			}
		}
	}
	if len(denied) == 0 {
		return denied, nil
	}
	rows, _ := conn.Query(ctx, deniedSQL, roles, leaves, attnums)
	reads, err := pgx.CollectRows(rows, pgx.RowToStructByPos[columnRead])
	for _, read := range reads {
		denied[read] = true
	}
	return denied, err
}
