package setup

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqltext"
)

// planExclusions stores --exclude and --include, and marks the tables whose publication they change.
func (p *initPlan) planExclusions(ctx context.Context) error {
	added, err := p.resolveExclusions(ctx, p.options.Exclude)
	if err != nil {
		return fmt.Errorf("--exclude: %w", err)
	}
	if len(added) > 0 && p.db.Available == inspect.FirstVersion {
		return errors.New(`--exclude needs a newer extension; on the server's host run "sudo pgsketch install-extension"`)
	}
	removed, err := p.findExclusions(ctx, p.options.Include)
	if err != nil {
		return fmt.Errorf("--include: %w", err)
	}
	stored, planned := slices.Clone(p.db.Exclusions), len(p.base)
	for _, e := range removed {
		if slices.Contains(added, e) {
			return fmt.Errorf("%s is given to both --exclude and --include", e)
		}
		stored = slices.DeleteFunc(stored, func(other inspect.Exclusion) bool { return other == e })
		p.add("DELETE FROM pgsketch.excluded WHERE (schema_name, table_name, column_name) = (%s)", exclusionSQL(e))
		for _, t := range p.db.Under(e) {
			t.Excluded, t.Relist = t.Excluded && e.Column != "", true
			t.ExcludedColumns = slices.DeleteFunc(t.ExcludedColumns, func(name string) bool { return name == e.Column })
		}
	}
	for _, e := range added {
		if !slices.Contains(stored, e) {
			stored = append(stored, e)
			p.add("INSERT INTO pgsketch.excluded VALUES (%s)", exclusionSQL(e))
		}
	}
	for _, e := range stored {
		if err := p.markExcluded(e); err != nil {
			return err
		}
		p.report.Excluded = append(p.report.Excluded, e.String())
	}
	if len(p.base) > planned {
		p.add("SELECT pgsketch.tidy()")
		p.add("UPDATE pgsketch.config SET value = value") // which a running sidecar watches
	}
	return nil
}

func (p *initPlan) markExcluded(e inspect.Exclusion) error {
	isNew := !slices.Contains(p.db.Exclusions, e)
	for _, t := range p.db.Under(e) {
		if isNew && t.HasInKey(e.Column) {
			return fmt.Errorf("--exclude %s: the rows of %s are identified by that column; exclude the whole table, or give it another replica identity", e, t.SQL)
		}
		t.Excluded, t.Relist = t.Excluded || e.Column == "", t.Relist || isNew
		if isNew && e.Column != "" {
			t.ExcludedColumns = append(t.ExcludedColumns, e.Column)
		}
	}
	return nil
}

func exclusionSQL(e inspect.Exclusion) string {
	return sqltext.Literals([]string{e.Schema, e.Table, e.Column})
}

func parsePaths(texts []string) (all [][]sqltext.Word, err error) {
	for _, text := range texts {
		paths, err := sqltext.ParsePaths(text)
		if err != nil {
			return nil, err
		}
		all = append(all, paths...)
	}
	return all, nil
}

func (p *initPlan) resolveExclusions(ctx context.Context, texts []string) (exclusions []inspect.Exclusion, err error) {
	paths, err := parsePaths(texts)
	for _, path := range paths {
		e, err := p.db.ResolveExclusion(ctx, p.conn, path)
		if err != nil {
			return nil, err
		}
		exclusions = append(exclusions, e)
	}
	return exclusions, err
}

// findExclusions is resolveExclusions among the stored ones, whose tables and columns may be gone or renamed.
func (p *initPlan) findExclusions(ctx context.Context, texts []string) (exclusions []inspect.Exclusion, err error) {
	paths, err := parsePaths(texts)
	for _, path := range paths {
		name := path[0].Text
		for _, word := range path[1:] {
			name += "." + word.Text
		}
		resolved, unresolved := p.db.ResolveExclusion(ctx, p.conn, path)
		i := slices.IndexFunc(p.db.Exclusions, func(e inspect.Exclusion) bool {
			return e == resolved && unresolved == nil || e.String() == name || unresolved != nil && e.String() == e.Schema+"."+name
		})
		if i >= 0 {
			exclusions = append(exclusions, p.db.Exclusions[i])
		} else if unresolved != nil {
			return nil, unresolved
		} else if p.isExcluded(resolved) {
			return nil, fmt.Errorf("%s is excluded under another name; give one of %v", resolved, p.db.Exclusions)
		}
	}
	return exclusions, err
}

func (p *initPlan) isExcluded(e inspect.Exclusion) bool {
	return slices.ContainsFunc(p.db.Under(e), func(t *inspect.Table) bool { return t.Excluded || slices.Contains(t.ExcludedColumns, e.Column) })
}
