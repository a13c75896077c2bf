package setup

import (
	"fmt"
	"slices"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/dbconn"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
)

// planTables gives each table a transaction of its own, so that no lock is held while another is awaited.
func (p *initPlan) planTables(leaves []*inspect.Table) error {
	wanted := map[*inspect.Table]bool{}
	for _, t := range leaves {
		wanted[t] = true
	}
	for _, t := range p.db.Tables {
		var statements []string
		if wanted[t] {
			statements = p.follow(t)
		} else {
			statements = p.release(t)
		}
		if len(statements) > 0 {
			p.tables = append(p.tables, tableStep(t, statements))
		}
	}
	if len(p.options.Tables) > 0 && len(p.report.Followed) == 0 && len(p.report.Skipped) > 0 {
		return fmt.Errorf("--tables: none of them can be followed.\n%s", describeSkipped(p.report.Skipped[0]))
	}
	return nil
}

// tableStep finds the strongest lock that the statements take.
func tableStep(t *inspect.Table, statements []string) step {
	s := step{statements: statements, table: t, lock: dbconn.AgainstDDL}
	if slices.Contains(statements, excludeGrants) {
		s.lock = dbconn.AgainstAll
	} else if slices.Contains(statements, publish(t)) {
		s.lock = dbconn.AgainstWriters
	}
	return s
}

// follow publishes a leaf unless its shape forbids that. Privileges do not: the sidecar may have others.
func (p *initPlan) follow(t *inspect.Table) (statements []string) {
	obstacle := t.Leaf.Obstacle
	unfit := obstacle != nil && (obstacle.Unsafe || obstacle.NeedsIdentity)
	refusal := ""
	if p.report.Full && t.Identity != "f" && (!unfit || obstacle.NeedsIdentity) {
		switch {
		case t.FullBreaks != "":
			refusal = "under FULL its UPDATE and DELETE would fail, because " + t.FullBreaks
		case len(t.ExcludedColumns) > 0 && !unfit:
			refusal = "under FULL the server would send its excluded columns"
		case t.Owned:
			statements = makeFull(t)
		case t.Identity != "d" || t.Published(): // otherwise pgsketch.publish does it for us
			refusal = "role " + p.db.Role + " does not own it"
		}
		if refusal == "" {
			unfit = false
			p.report.MadeFull, p.madeFull = append(p.report.MadeFull, t.SQL), append(p.madeFull, t)
		}
	}
	if unfit {
		why := obstacle.Reason
		if refusal != "" {
			why += "; " + refusal
		}
		p.report.Skipped.Add(t, why, t.Fix())
		if t.Published() {
			return []string{unpublish(t)}
		}
		return nil
	}
	if refusal != "" {
		p.report.NotFull.Add(t, refusal, "")
	}
	p.report.Followed = append(p.report.Followed, t.SQL)
	if len(t.ExcludedColumns) > 0 && (t.Identity == "f" || len(statements) > 0) {
		p.report.StillSent = append(p.report.StillSent, t.SQL)
	}
	if !t.Published() || t.Relist {
		statements = append(statements, publish(t))
	}
	return statements
}

func (p *initPlan) release(t *inspect.Table) (statements []string) {
	if t.Published() {
		p.report.Released = append(p.report.Released, t.SQL)
		statements = append(statements, unpublish(t))
	}
	return append(statements, p.restoreIdentity(t)...)
}

func publish(t *inspect.Table) string {
	return fmt.Sprintf("SELECT pgsketch.publish(%s)", regclass(t))
}

func unpublish(t *inspect.Table) string {
	return fmt.Sprintf("SELECT pgsketch.unpublish(%s)", regclass(t))
}

// excludeGrants comes before a change of identity, which would make a concurrent GRANT on the table fail.
const excludeGrants = "LOCK TABLE pgsketch.identities IN EXCLUSIVE MODE"

// makeFull records the identity in the transaction that replaces it.
func makeFull(t *inspect.Table) []string {
	return []string{
		excludeGrants,
		fmt.Sprintf("INSERT INTO pgsketch.identities SELECT oid, relreplident, (SELECT x.relname FROM pg_index i "+
			"JOIN pg_class x ON x.oid = i.indexrelid WHERE i.indrelid = c.oid AND i.indisreplident) FROM pg_class c WHERE oid = %s "+
			"ON CONFLICT (relation) DO UPDATE SET identity = excluded.identity, index_name = excluded.index_name", regclass(t)),
		fmt.Sprintf("ALTER TABLE ONLY %s REPLICA IDENTITY FULL", t.SQL),
	}
}

// restoreIdentity undoes makeFull, unless the identity has been changed since or is needed by now.
func (r runner) restoreIdentity(t *inspect.Table) []string {
	former, changed := r.db.Identities[t.OID]
	if !changed {
		return nil
	}
	forget := "DELETE FROM pgsketch.identities WHERE relation = " + regclass(t)
	if t.Identity != "f" {
		return []string{forget}
	}
	clause, keyed := "DEFAULT", t.PrimaryKey
	switch {
	case former.Kind == "n":
		clause, keyed = "NOTHING", false
	case former.Index != "":
		clause, keyed = "USING INDEX "+former.Index, true
	}
	if t.PublishedElsewhere && !keyed {
		r.notify(t.SQL + " keeps REPLICA IDENTITY FULL: another publication has it, so without one its UPDATE and DELETE would fail.")
		return []string{forget}
	}
	return []string{excludeGrants, forget, fmt.Sprintf("ALTER TABLE ONLY %s REPLICA IDENTITY %s", t.SQL, clause)}
}

// covers reports whether any of the leaves holds rows of t.
func covers(leaves []*inspect.Table, t *inspect.Table) bool {
	return slices.ContainsFunc(leaves, func(leaf *inspect.Table) bool { return leaf.Leaf.Within(t.OID) })
}
