package workload

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pgsketch/pgsketch/internal/bench/dataset"
)

// maxRelations keeps the number of sub-plans, each of which is counted, in the thousands.
const maxRelations = 12

const (
	name       = `([a-z_][a-z0-9_]*)`
	columnName = name + `\.` + name
)

// The whole grammar. Nothing else is ever sent to a server, so a workload file cannot write to one.
var (
	statementForm = regexp.MustCompile(`(?i)^select\s+count\s*\(\s*\*\s*\)\s+from\s+(.+?)(?:\s+where\s+(.+))?$`)
	relationForm  = regexp.MustCompile(`(?i)^` + name + `(?:\s+(?:as\s+)?` + name + `)?$`)
	conjunction   = regexp.MustCompile(`(?i)\s+and\s+`)
	joinForm      = regexp.MustCompile(`(?i)^` + columnName + `\s*=\s*` + columnName + `$`)
	filterForm    = regexp.MustCompile(`(?i)^` + columnName + `\s*(<=|>=|<>|=|<|>)\s*(?:(-?\d+)|'([^']*)'(?:::timestamp)?)$`)
)

// Parse reads one query, whose joins must connect its relations without a cycle.
func Parse(sql string) (*Query, error) {
	sql = strings.TrimSpace(strings.TrimSuffix(strings.TrimSpace(sql), ";"))
	if strings.Contains(sql, ";") {
		return nil, errors.New("text follows the query's semicolon; give each query a line of its own")
	}
	parts := statementForm.FindStringSubmatch(sql)
	if parts == nil {
		return nil, fmt.Errorf("expected SELECT COUNT(*) FROM ... WHERE ..., found %.40q", sql)
	}
	q := &Query{SQL: sql, Published: Unknown, Parent: Unknown}
	for entry := range strings.SplitSeq(parts[1], ",") {
		if err := q.addRelation(strings.TrimSpace(entry)); err != nil {
			return nil, err
		}
	}
	if parts[2] != "" {
		for _, condition := range conjunction.Split(parts[2], -1) {
			if err := q.addCondition(condition); err != nil {
				return nil, err
			}
		}
	}
	return q, q.checkTree()
}

func (q *Query) addRelation(entry string) error {
	parts := relationForm.FindStringSubmatch(strings.ToLower(entry))
	if parts == nil {
		return fmt.Errorf("expected a table and its alias in the FROM list, found %.40q", entry)
	}
	relation := Relation{Table: parts[1], Alias: parts[2]}
	if relation.Alias == "" {
		relation.Alias = relation.Table
	}
	if q.relationOf(relation.Alias) >= 0 {
		return fmt.Errorf("the alias %s is used twice", relation.Alias)
	}
	if len(q.Relations) == maxRelations {
		return fmt.Errorf("the query joins more than %d relations", maxRelations)
	}
	q.Relations = append(q.Relations, relation)
	return nil
}

func (q *Query) relationOf(alias string) int {
	return slices.IndexFunc(q.Relations, func(r Relation) bool { return r.Alias == alias })
}

func (q *Query) column(alias, column string) (Column, error) {
	relation := q.relationOf(strings.ToLower(alias))
	if relation < 0 {
		return Column{}, fmt.Errorf("%s is not in the FROM list", alias)
	}
	return Column{Relation: relation, Name: strings.ToLower(column)}, nil
}

func (q *Query) addCondition(condition string) error {
	if parts := joinForm.FindStringSubmatch(condition); parts != nil {
		left, leftErr := q.column(parts[1], parts[2])
		right, rightErr := q.column(parts[3], parts[4])
		q.Classes = equate(q.Classes, left, right)
		return errors.Join(leftErr, rightErr)
	}
	parts := filterForm.FindStringSubmatch(condition)
	if parts == nil {
		return fmt.Errorf("expected a.x = b.y, or a.x compared with an integer or a timestamp, found %.60q", condition)
	}
	column, err := q.column(parts[1], parts[2])
	if err != nil {
		return err
	}
	filter := Filter{Column: column.Name, Op: parts[3], IsTime: parts[4] == ""}
	if filter.IsTime {
		moment, err := dataset.ParseTimestamp(parts[5])
		if err != nil {
			return fmt.Errorf("%q %w", parts[5], err)
		}
		filter.Value = moment.UnixMicro()
	} else if filter.Value, err = strconv.ParseInt(parts[4], 10, 64); err != nil {
		return fmt.Errorf("%s is out of range for type bigint", parts[4])
	}
	relation := &q.Relations[column.Relation]
	relation.Filters = append(relation.Filters, filter)
	return nil
}

// checkTree checks that relations and classes, linked by the classes' columns, form a tree.
func (q *Query) checkTree() error {
	if !slices.Contains(q.SubPlans(), q.All()) {
		return errors.New("the joins do not connect all the relations")
	}
	links := 0
	for _, class := range q.Classes {
		links += len(class)
	}
	if links != len(q.Relations)+len(q.Classes)-1 {
		return errors.New("the joins form a cycle, and true counts are computed for acyclic queries only")
	}
	return nil
}
