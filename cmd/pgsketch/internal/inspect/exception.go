package inspect

import (
	"slices"
	"strings"

	"github.com/pgsketch/pgsketch/internal/term/display"
)

// Exception lists the tables that cannot be treated as asked for one reason.
type Exception struct {
	why           string
	tables, fixes []string
}

// Exceptions gives each reason once, however many tables share it.
type Exceptions []*Exception

// Add records a table, with the SQL that would help it, if any.
func (list *Exceptions) Add(t *Table, why, fix string) {
	i := slices.IndexFunc(*list, func(e *Exception) bool { return e.why == why })
	if i < 0 {
		i, *list = len(*list), append(*list, &Exception{why: why})
	}
	e := (*list)[i]
	e.tables = append(e.tables, t.SQL)
	if fix != "" && !slices.Contains(e.fixes, fix) {
		e.fixes = append(e.fixes, fix)
	}
}

// String names the tables and the reason.
func (e *Exception) String() string {
	if len(e.tables) == 1 {
		return e.tables[0] + ": " + e.why
	}
	return display.Some(e.tables) + ". For each, " + e.why
}

// Fix returns the SQL for all the tables, a statement to a line.
func (e *Exception) Fix() string {
	fix := strings.Join(e.fixes, "\n")
	if strings.HasSuffix(fix, " REPLICA IDENTITY FULL;") {
		fix += "\n-- or: pgsketch init --replica-identity-full, which pgsketch drop undoes"
	}
	return fix
}
