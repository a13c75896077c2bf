package planner

import (
	"fmt"
	"strings"
)

// workload makes random schemas and queries that are like an application's, and large enough for plans to
// matter. Each table refers to two others, by keys that may be skewed, clustered or tied to its other columns.
type workload struct {
	*generator
	tables []workloadTable
}

type workloadTable struct {
	rows int
	refs [2]int // the tables that its columns ref0 and ref1 refer to
}

// use is a table under an alias.
type use struct {
	table int
	alias string
}

// statements returns what builds the schema. No table outgrows the sample of ANALYZE, so a seed fixes the plans.
func (w *workload) statements() []string {
	for i, rows := range []int{pick(w.generator, 50, 400), pick(w.generator, 1000, 3000), pick(w.generator, 5000, 10000), 20000, 30000} {
		w.tables = append(w.tables, workloadTable{rows, [2]int{max(i-1-w.IntN(2), 0), w.IntN(max(i, 1))}})
	}
	sql := []string{fmt.Sprintf("SELECT setseed(%f)", w.Float64())}
	for i := range w.tables {
		sql = append(sql, strings.ReplaceAll(w.create(w.tables[i]), "$", fmt.Sprint("t", i)))
	}
	return append(sql, "VACUUM")
}

func (w *workload) create(table workloadTable) string {
	g := w.generator
	insert := func(from, to int, state string) string {
		return fmt.Sprintf(`INSERT INTO $ SELECT i, ref0, ref1, %s, %s, floor(1000 * random() ^ 2), repeat('x', %d)
			FROM (SELECT i, %s ref0, %s ref1 FROM (SELECT i, (i - 1.0) / %d place FROM generate_series(%d, %d) i) s OFFSET 0) s;`,
			state, pick(g, "i", "i + floor(200 * random())", fmt.Sprintf("floor(%d * random())", table.rows)), pick(g, 0, 40, 150),
			w.reference(table.refs[0]), w.reference(table.refs[1]), to, from, to)
	}
	sql := "CREATE TABLE $ (id int PRIMARY KEY, ref0 int NOT NULL, ref1 int NOT NULL, state text NOT NULL, at int NOT NULL, amount int, note text);"
	sql += insert(1, table.rows, fmt.Sprintf("CASE WHEN %s THEN 'rare' WHEN %s THEN 'some' ELSE 'most' END", w.share(table, 100), w.share(table, 8)))
	for _, columns := range []string{"ref0", "ref0", "ref1", "state", "at", "ref0, at"} {
		if g.oneIn(2) {
			sql += "CREATE INDEX ON $ (" + columns + ");"
		}
	}
	return sql + "ANALYZE $;" + pick(g, "", "",
		insert(table.rows+1, table.rows*11/10, "'new'"),
		"UPDATE $ SET state = 'most' WHERE state = 'rare' AND id % 50 > 0;")
}

// reference returns an expression for a key of a table.
func (w *workload) reference(table int) string {
	rows := w.tables[table].rows
	even := fmt.Sprintf("1 + floor(%d * random())", rows)
	return pick(w.generator, even,
		fmt.Sprintf("1 + floor(%d * random() ^ 4)", rows),
		fmt.Sprintf("1 + floor(%d * place)", rows),
		fmt.Sprintf("CASE WHEN place < 0.1 AND random() < 0.5 THEN %d ELSE %s END", 1+w.IntN(3), even),
		fmt.Sprintf("CASE WHEN place > 0.9 AND random() < 0.5 THEN %d ELSE %s END", 1+w.IntN(3), even),
		fmt.Sprintf("CASE WHEN random() < 0.6 THEN 8 * (1 + floor(%d * random())) ELSE %s END", rows/8, even))
}

// share returns a condition that about one row in n meets.
func (w *workload) share(table workloadTable, n int) string {
	return pick(w.generator, fmt.Sprintf("random() < 1.0 / %d", n), fmt.Sprintf("i %% %d = 0", n), fmt.Sprintf("ref0::int %% %d = 0", n),
		fmt.Sprintf("i <= %d", table.rows/n), fmt.Sprintf("i > %d", table.rows-table.rows/n))
}

func (w *workload) use(table int) use {
	w.aliases++
	return use{table, fmt.Sprint("r", w.aliases)}
}

func (u use) String() string { return fmt.Sprintf("t%d %s", u.table, u.alias) }

// neighbour returns a table that joins another, the column of each, and whether it has many rows for each of the other's.
func (w *workload) neighbour(of use) (next use, own, others string, many bool) {
	for {
		table, ref := 1+w.IntN(len(w.tables)-1), w.IntN(2)
		switch target := w.tables[table].refs[ref]; of.table {
		case table:
			return w.use(target), "id", fmt.Sprint(of.alias, ".ref", ref), false
		case target:
			return w.use(table), fmt.Sprint("ref", ref), of.alias + ".id", true
		}
		if of.table == 0 && w.oneIn(50) {
			return w.use(1), "ref0", of.alias + ".id", true
		}
	}
}

func (w *workload) condition(u use) string {
	g, rows := w.generator, w.tables[u.table].rows
	state := pick(g, "'rare'", "'rare'", "'some'", "'some'", "'new'", "'most'")
	sent := pick(g, "$.state = "+state, "$.state = "+state, "$.state = "+state,
		fmt.Sprint("$.id = ", 1+w.IntN(3)), fmt.Sprint("$.ref", w.IntN(2), " = ", 1+w.IntN(8)),
		fmt.Sprint("$.at > ", rows-rows/pick(g, 3, 20, 200)), fmt.Sprint("$.at < ", rows/pick(g, 3, 20, 200)),
		fmt.Sprint("$.amount < ", pick(g, 1, 30, 500)))
	unsent := pick(g, "lower($.state) = "+state, "$.amount % 3 = 0", "$.at + $.amount > 500", "coalesce($.amount, 0) < 10")
	return strings.ReplaceAll(pick(g, sent, sent, sent, sent, unsent), "$", u.alias)
}

// join returns a FROM clause, the tables whose columns it shows, and conditions for WHERE.
func (w *workload) join(first use, size, depth int) (from string, uses []use, where string) {
	g := w.generator
	from, uses, where = first.String(), []use{first}, "true"
	for multiplied := false; len(uses) < size; {
		next, own, others, many := w.neighbour(pick(g, uses...))
		// Two tables that multiply the rows give more than can be run.
		if many && multiplied && !w.oneIn(20) {
			continue
		}
		multiplied = multiplied || many || len(uses) > 0 && w.oneIn(2)
		on := fmt.Sprintf("%s.%s = %s", next.alias, own, others)
		if w.oneIn(6) {
			on += " AND " + w.extra(uses, next)
		}
		from += fmt.Sprintf(" %s %s ON %s", pick(g, "JOIN", "JOIN", "JOIN", "LEFT JOIN"), next, on)
		uses = append(uses, next)
	}
	for range 1 + w.IntN(2) {
		where += " AND " + w.condition(pick(g, uses...))
	}
	for depth > 0 && w.oneIn(2) {
		depth--
		joined, condition := w.subSelect(pick(g, uses...), depth)
		from, where = from+joined, where+" AND "+condition
	}
	return from, uses, where
}

// extra returns a join condition that is no equality of columns.
func (w *workload) extra(outer []use, inner use) string {
	other := pick(w.generator, outer...)
	return pick(w.generator, inner.alias+".at > "+other.alias+".at", inner.alias+".state <> "+other.alias+".state",
		w.condition(other), inner.alias+".amount + "+other.alias+".amount < 300")
}

// subSelect returns what a sub-select on a table's rows adds to FROM and to WHERE.
func (w *workload) subSelect(of use, depth int) (joined, condition string) {
	g := w.generator
	next, own, others, _ := w.neighbour(of)
	from, _, where := w.join(next, 1+w.IntN(2), depth)
	key, twin, alias := next.alias+"."+own, w.use(of.table), w.use(0).alias
	rows := fmt.Sprintf("FROM %s WHERE %s", from, where)
	exists := fmt.Sprintf("EXISTS (SELECT %s AND %s = %s%s)", rows, key, others, pick(g, "", " AND "+w.extra([]use{of}, next)))
	later := fmt.Sprintf("%s.ref0 = %s.ref0 AND ", twin.alias, of.alias) + strings.NewReplacer("$", twin.alias, "#", of.alias).Replace(
		pick(g, "$.id > #.id", "$.at > #.at", "($.at, $.id) > (#.at, #.id)"))
	grouped := pick(g, fmt.Sprintf("SELECT %s k, count(*) %s GROUP BY 1", key, rows), fmt.Sprintf("SELECT DISTINCT %s k %s", key, rows))

	switch w.IntN(12) {
	case 0, 1:
		return "", exists
	case 2, 3:
		return "", "NOT " + exists
	case 4:
		return "", fmt.Sprintf("%s %s (SELECT %s %s)", others, pick(g, "IN", "NOT IN"), key, rows)
	case 5:
		return "", fmt.Sprintf("(%s OR %s)", w.condition(of), pick(g, exists, fmt.Sprintf("%s IN (SELECT %s %s)", others, key, rows)))
	case 6:
		return "", fmt.Sprintf("NOT EXISTS (SELECT FROM %s WHERE %s)", twin, later)
	case 7:
		return fmt.Sprintf(" LEFT JOIN %s ON %s", twin, later), twin.alias + ".id IS NULL"
	case 8:
		grouped = fmt.Sprintf("WITH c AS MATERIALIZED (%s) TABLE c", grouped)
	case 9:
		return fmt.Sprintf(" JOIN LATERAL (SELECT %s.at %s AND %s = %s ORDER BY 1 DESC LIMIT 1) %s ON true", next.alias, rows, key, others, alias), "true"
	}
	return fmt.Sprintf(" %s (%s) %s ON %[3]s.k = %s", pick(g, "JOIN", "JOIN", "LEFT JOIN"), grouped, alias, others), "true"
}

func (w *workload) query() string {
	g := w.generator
	w.aliases = 0
	from, uses, where := w.join(w.use(1+w.IntN(len(w.tables)-1)), 2+w.IntN(2), 2)
	x, y := pick(g, uses...).alias, pick(g, uses...).alias
	rows := fmt.Sprintf("FROM %s WHERE %s", from, where)
	page := fmt.Sprintf("SELECT %s.id, %s.amount %s ORDER BY %[1]s.%[4]s%s LIMIT %d", x, y, rows, pick(g, "id", "at"), pick(g, "", " DESC"), pick(g, 1, 20, 100))
	return pick(g, page, page, page,
		fmt.Sprintf("SELECT count(*), sum(%s.amount) %s", x, rows),
		fmt.Sprintf("SELECT %s.id, %s.amount %s", x, y, rows),
		fmt.Sprintf("SELECT %s.ref0, sum(%s.amount) %s GROUP BY 1", x, y, rows),
		pick(g, fmt.Sprintf("SELECT %s.id %s LIMIT 10", x, rows), "SELECT EXISTS (SELECT "+rows+")",
			fmt.Sprintf("SELECT %s.id, count(*) %s GROUP BY 1 ORDER BY 1 DESC LIMIT 10", x, rows)))
}
