package planner

import (
	"fmt"
	"math/rand/v2"
	"strings"
)

// generator makes random schemas and queries. Every table has the columns id, a, b and t, with
// types, contents, keys and partitions that vary.
type generator struct {
	*rand.Rand
	aliases int
}

const tableCount = 6

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func (g *generator) schema() string {
	var sql strings.Builder
	fmt.Fprintf(&sql, "SELECT setseed(%f);", g.Float64())
	for i := range tableCount {
		sql.WriteString(strings.ReplaceAll(g.table(), "$", fmt.Sprint("t", i)))
	}
	return sql.String()
}

// table returns the SQL for a table called $.
func (g *generator) table() string {
	number := func() string {
		return pick(g, "int", "int", "int", "smallint", "bigint", "numeric", "numeric(6, 1)", "float8")
	}
	value := func() string {
		return fmt.Sprintf("nullif(floor(%d * random() ^ %d), %d)", 8+g.IntN(30), 1+g.IntN(2), g.IntN(12))
	}
	key := " PRIMARY KEY"
	if g.oneIn(8) {
		key = ""
	}
	sql := fmt.Sprintf("CREATE TABLE $ (id int%s, a %s, b %s, t %s)", key, number(), number(), pick(g, "text", "text", "varchar(9)", "char(4)"))
	if g.oneIn(3) {
		sql += ` PARTITION BY RANGE (id);
			CREATE TABLE $_low PARTITION OF $ FOR VALUES FROM (MINVALUE) TO (12);
			CREATE TABLE $_high PARTITION OF $ FOR VALUES FROM (12) TO (MAXVALUE)`
	}
	sql += fmt.Sprintf("; INSERT INTO $ SELECT i, %s, %s, 'v' || %s FROM generate_series(1, %d) i;", value(), value(), value(), g.IntN(45))
	return sql + pick(g, "", "CREATE INDEX ON $ (a);", "CREATE INDEX ON $ (b, a);") + pick(g, "", "ANALYZE $;", "ANALYZE $;")
}

func (g *generator) query() string {
	g.aliases = 0
	from, aliases := g.from(2 + g.IntN(4))
	where := g.where(aliases, 2)
	x, y := pick(g, aliases...), pick(g, aliases...)
	return pick(g,
		fmt.Sprintf("SELECT %s.id, %s.t FROM %s WHERE %s", x, y, from, where),
		fmt.Sprintf("SELECT %s.a, %s.b FROM %s WHERE %s", x, y, from, where),
		fmt.Sprintf("SELECT DISTINCT %s.a, %[1]s.t FROM %s WHERE %s", x, from, where),
		fmt.Sprintf("SELECT %s.b, count(%s.a) FROM %s WHERE %s GROUP BY 1", x, y, from, where))
}

// from returns a join of size relations, and their aliases.
func (g *generator) from(size int) (string, []string) {
	if size == 1 {
		g.aliases++
		alias := fmt.Sprint("r", g.aliases)
		return g.relation() + " " + alias, []string{alias}
	}
	leftSize := 1 + g.IntN(size-1)
	left, leftAliases := g.from(leftSize)
	right, rightAliases := g.from(size - leftSize)
	aliases := append(leftAliases[:leftSize:leftSize], rightAliases...)
	kind := pick(g, "INNER", "INNER", "INNER", "LEFT", "LEFT", "RIGHT", "FULL")
	on := g.equality(leftAliases, rightAliases)
	// A full join's condition can fold to one that PostgreSQL cannot execute.
	if kind != "FULL" && g.oneIn(3) {
		on += " AND " + pick(g, g.equality(leftAliases, rightAliases), g.filter(aliases), g.inequality(leftAliases, rightAliases))
	}
	return fmt.Sprintf("(%s %s JOIN %s ON %s)", left, kind, right, on), aliases
}

func (g *generator) relation() string {
	table := fmt.Sprint("t", g.IntN(tableCount))
	if !g.oneIn(5) {
		return table
	}
	return "(" + pick(g,
		"SELECT * FROM "+table+" s WHERE "+g.filter([]string{"s"}),
		"SELECT id, coalesce(a, 0) a, 3 b, t FROM "+table,
		"SELECT * FROM "+table+" OFFSET 0",
		"SELECT * FROM "+table+" WHERE a < 5 UNION ALL SELECT * FROM "+table+" WHERE b > 9") + ")"
}

func (g *generator) number(aliases []string) string {
	return pick(g, aliases...) + "." + pick(g, "id", "a", "b")
}

func (g *generator) equality(left, right []string) string {
	switch g.IntN(10) {
	case 0:
		return pick(g, left...) + ".t = " + pick(g, right...) + ".t"
	case 1:
		return g.number(left) + " + 1 = " + g.number(right)
	case 2, 3:
		return pick(g, left...) + ".id = " + pick(g, right...) + ".id"
	default:
		return g.number(left) + " = " + g.number(right)
	}
}

func (g *generator) inequality(left, right []string) string {
	return g.number(left) + pick(g, " < ", " <> ") + g.number(right)
}

func (g *generator) filter(aliases []string) string {
	column, text, n := g.number(aliases), pick(g, aliases...)+".t", g.IntN(16)
	if g.oneIn(6) {
		return pick(g, "", "NOT ") + "(" + g.filter(aliases) + pick(g, " OR ", " AND ") + g.filter(aliases) + ")"
	}
	return pick(g,
		fmt.Sprint(column, pick(g, " = ", " <> ", " < ", " >= "), n),
		fmt.Sprint(column, pick(g, " <= ", " > "), n, ".5"),
		fmt.Sprintf("%s %s (%d, %d, %s)", column, pick(g, "IN", "NOT IN"), n, n+1, pick(g, "0", "2", "NULL")),
		column+pick(g, " IS NULL", " IS NOT NULL", " IS DISTINCT FROM 1"),
		text+pick(g, " LIKE 'v1%'", " NOT LIKE '%2'", " = 'v1'", " > 'v2'"),
		pick(g, fmt.Sprintf("coalesce(%s, 0) < %d", column, n), "current_user <> 'nobody'", column+" = "+g.number(aliases)))
}

func (g *generator) where(aliases []string, depth int) string {
	sql := "true"
	for range g.IntN(3) {
		sql += " AND " + g.filter(aliases)
	}
	if depth > 0 && g.oneIn(3) {
		from, inner := g.from(1 + g.IntN(2))
		link := g.equality(aliases, inner) + pick(g, "", "", " AND "+g.inequality(aliases, inner))
		sql += fmt.Sprintf(" AND %s EXISTS (SELECT FROM %s WHERE %s AND %s)", pick(g, "", "NOT"), from, link, g.where(inner, depth-1))
	}
	return sql
}
