package setup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqltext"
)

// Options are the flags of init. Whatever is left out stays as an earlier init stored it.
type Options struct {
	// Tables replaces the list of followed tables, and AllTables does away with the list.
	Tables    []string
	AllTables bool
	// Exclude is added to the stored exclusions, and Include is taken from them. See sqltext.ParsePaths.
	Exclude, Include []string
	// Joins are added to the stored ones. See sqltext.ParseJoins.
	Joins                  []string
	ReplicaIdentityFull    bool
	Socket, StandbyAddress string
	DryRun                 bool
	// LockTimeout is the longest wait for a lock. Zero means the default.
	LockTimeout time.Duration
	// Notify, if set, is told when init has to wait.
	Notify func(string)
}

// Init creates the extension and the publication, and stores the set-up. Bad options change nothing.
func Init(ctx context.Context, conn *pgx.Conn, options Options) (*Report, error) {
	p := initPlan{runner: newRunner(conn, options.Notify, options.LockTimeout), options: options}
	err := p.exclusively(ctx, p.make, p.carryOut)
	if err != nil {
		return nil, err
	}
	return &p.report, nil
}

type initPlan struct {
	runner
	options Options

	roots    []uint32
	base     []string // the statements of the first transaction
	tables   []step
	madeFull []*inspect.Table
	report   Report
}

func (p *initPlan) carryOut(ctx context.Context) error {
	if p.options.DryRun {
		return nil
	}
	if err := p.run(ctx, p.foundation()...); err != nil {
		return err
	}
	if len(p.report.Accepted) > 0 { // which may have removed joins
		if err := p.conn.QueryRow(ctx, "SELECT pg_catalog.count(*) FROM pgsketch.joins").Scan(&p.report.Joins); err != nil {
			return err
		}
	}
	return p.run(ctx, p.tables...)
}

func (p *initPlan) foundation() []step {
	if len(p.base) == 0 {
		return nil
	}
	return []step{{statements: p.base}}
}

func (p *initPlan) add(format string, args ...any) {
	p.base = append(p.base, fmt.Sprintf(format, args...))
}

func (p *initPlan) make(ctx context.Context) error {
	p.report.Database, p.report.Running = p.db.Name, p.db.SlotActive
	p.report.Full = p.options.ReplicaIdentityFull || p.db.Config["replica_identity_full"] == "true"
	if err := p.planObjects(); err != nil {
		return err
	}
	if err := p.planFollowed(); err != nil {
		return err
	}
	p.planConfig()
	if err := p.planExclusions(ctx); err != nil {
		return err
	}
	leaves := p.db.Leaves(p.report.AllTables, p.roots)
	if err := p.planJoins(ctx, leaves); err != nil {
		return err
	}
	p.planNames()
	if err := p.planTables(leaves); err != nil {
		return err
	}
	if p.db.UpgradeDue() && !p.db.CanUpgrade() {
		p.notify("The extension stays at version " + p.db.Created + `; "pgsketch check" says how to upgrade it.`)
	}
	var err error
	if p.report.Costs, err = inspect.FullCosts(ctx, p.conn, p.madeFull); err != nil {
		return err
	}
	steps := append(p.foundation(), p.tables...)
	p.report.Script, p.report.Changed = p.script(steps...), len(steps) > 0
	if p.options.DryRun || !p.report.Changed {
		return nil
	}
	if p.db.Available == "" && p.db.Created == "" {
		return errors.New(`the server does not have the extension's files; on its host run "sudo pgsketch install-extension"`)
	}
	missing, err := MissingPrivileges(ctx, p.conn, p.db)
	if err == nil && missing != "" {
		return fmt.Errorf("role %s cannot do this yet. Run init as a superuser, or have one run this in database %s:\n%s", p.db.Role, p.db.Name, missing)
	}
	return err
}

func (p *initPlan) planObjects() error {
	if p.db.Created == "" && p.db.StaleLibrary() && !p.options.DryRun {
		return fmt.Errorf("the server runs version %s of the library, and has the files of %s; restart it first", p.db.Library, p.db.Available)
	} else if p.db.Created == "" {
		p.add("CREATE EXTENSION pgsketch")
	} else if p.db.CanUpgrade() {
		p.add("ALTER EXTENSION pgsketch UPDATE")
		p.report.Upgraded = p.db.Available
	} else if p.db.Swapped {
		p.add("SELECT pgsketch.tidy()")
	}
	parameters := "publish = 'insert, update, delete, truncate', publish_via_partition_root = false"
	if p.db.ServerVersion >= 180000 {
		parameters += ", publish_generated_columns = stored"
	}
	switch publication := p.db.Publication; {
	case publication == nil:
		p.add("CREATE PUBLICATION pgsketch WITH (%s)", parameters)
	case publication.Wholesale:
		return errors.New("a publication named pgsketch covers whole schemas, so it is not ours; rename it: ALTER PUBLICATION pgsketch RENAME TO another_name")
	case !publication.Complete:
		p.add("ALTER PUBLICATION pgsketch SET (%s)", parameters)
	}
	return nil
}

func (p *initPlan) planFollowed() error {
	p.report.AllTables = len(p.options.Tables) == 0 && (p.options.AllTables || p.db.AllTables())
	if !p.report.AllTables && len(p.options.Tables) == 0 {
		p.roots = p.db.Followed
	}
	for _, text := range p.options.Tables {
		names, err := sqltext.ParseTables(text)
		if err != nil {
			return fmt.Errorf("--tables: %w", err)
		}
		for _, name := range names {
			tables, err := p.db.Resolve(name)
			if err != nil {
				return fmt.Errorf("--tables: %w", err)
			}
			for _, t := range tables {
				p.roots = append(p.roots, t.OID)
			}
		}
	}
	for _, t := range p.db.Tables {
		switch wanted, stored := slices.Contains(p.roots, t.OID), slices.Contains(p.db.Followed, t.OID); {
		case wanted && !stored:
			p.add("INSERT INTO pgsketch.followed VALUES (%s)", regclass(t))
		case stored && !wanted:
			p.add("DELETE FROM pgsketch.followed WHERE relation = %s", regclass(t))
		}
	}
	return nil
}

// planNames stores the names that the tables of --tables and --join have now.
func (p *initPlan) planNames() {
	named := len(p.roots) > 0 || p.report.Joins > 0
	version := cmp.Or(p.report.Upgraded, p.db.Created, p.db.Available)
	if version != inspect.FirstVersion && (named && len(p.base) > 0 || len(p.db.Unresolved) > 0) {
		p.add("SELECT pgsketch.accept_names()")
		p.report.Accepted = p.db.Unresolved
	}
}

func (p *initPlan) planConfig() {
	config := map[string]string{
		"all_tables":            strconv.FormatBool(p.report.AllTables),
		"replica_identity_full": strconv.FormatBool(p.report.Full),
		"socket":                p.options.Socket,
		"standby_address":       p.options.StandbyAddress,
	}
	for _, key := range slices.Sorted(maps.Keys(config)) {
		if value := config[key]; value != "" && value != p.db.Config[key] {
			p.add("INSERT INTO pgsketch.config VALUES (%s) ON CONFLICT (key) DO UPDATE SET value = excluded.value",
				sqltext.Literals([]string{key, value}))
		}
	}
}

func regclass(t *inspect.Table) string { return sqltext.Literal(t.SQL) + "::regclass" }
