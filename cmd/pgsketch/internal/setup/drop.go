package setup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlstate"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqltext"
)

// DropOptions are the flags and callbacks of Drop.
type DropOptions struct {
	// LockTimeout is the longest wait for a lock. Zero means the default.
	LockTimeout time.Duration
	// Confirm is shown what would go, in words and as SQL. Its error ends Drop with nothing changed.
	Confirm func(database string, what []string, script string) error
	// Notify, if set, is told when Drop has to wait, and what it leaves on purpose.
	Notify func(string)
}

// Drop removes all that Init and the sidecar put into the database, however much of it is left, and
// reports whether there was any. A role that may not remove it all removes what it can.
func Drop(ctx context.Context, conn *pgx.Conn, options DropOptions) (found bool, err error) {
	p := dropPlan{runner: newRunner(conn, options.Notify, options.LockTimeout)}
	err = p.exclusively(ctx, p.make, func(ctx context.Context) error {
		found = len(p.what) > 0
		if !found {
			return nil
		}
		if err := options.Confirm(p.db.Name, p.what, p.script(slices.Concat(p.publication, p.slots, p.identities, p.rest)...)); err != nil {
			return err
		}
		return p.carryOut(ctx)
	})
	return found, err
}

// dropPlan is in the order of removal. The publication goes first: without it a running sidecar makes
// no new slot, and a table may lose its identity. The slot is next, since it alone costs the server.
type dropPlan struct {
	runner
	publication, slots, identities, rest []step
	what                                 []string
}

func (p *dropPlan) make(ctx context.Context) error {
	if publication := p.db.Publication; publication != nil && !publication.Wholesale {
		p.what = append(p.what, "the publication pgsketch")
		p.publication = []step{{statements: []string{"DROP PUBLICATION IF EXISTS pgsketch"}}}
	}
	rows, _ := p.conn.Query(ctx, slotsQuery, p.db.OID, p.db.Slot())
	slots, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return err
	}
	for _, slot := range slots {
		p.what = append(p.what, "the replication slot "+slot)
		p.slots = append(p.slots, step{statements: []string{dropSlot(slot)}})
	}
	for _, t := range p.db.Tables {
		if statements := p.restoreIdentity(t); statements != nil {
			p.identities = append(p.identities, tableStep(t, statements))
		}
	}
	if n := len(p.identities); n > 0 {
		p.what = append(p.what, fmt.Sprintf("REPLICA IDENTITY FULL, where init set it (tables: %d)", n))
	}
	if err := p.planSettings(ctx); err != nil {
		return err
	}
	return p.planExtension(ctx)
}

const slotsQuery = `
	SELECT slot_name::text FROM pg_replication_slots
	WHERE datoid = $1 AND (slot_name = $2::text OR temporary AND starts_with(slot_name, $2 || '_')) ORDER BY 1`

func dropSlot(name string) string {
	return fmt.Sprintf("SELECT pg_drop_replication_slot(%s)", sqltext.Literal(name))
}

// planSettings resets what is set for this database. Settings for the whole server or for a role may
// serve other databases too.
func (p *dropPlan) planSettings(ctx context.Context) error {
	rows, _ := p.conn.Query(ctx, `
		SELECT coalesce('ROLE ' || nullif(setrole, 0)::regrole || ' IN ', ''), split_part(entry, '=', 1), substr(entry, strpos(entry, '=') + 1)
		FROM pg_db_role_setting, unnest(setconfig) entry WHERE setdatabase = $1 ORDER BY 1, 2`, p.db.OID)
	var role, name, value string
	_, err := pgx.ForEachRow(rows, []any{&role, &name, &value}, func() error {
		change := "RESET " + pgx.Identifier(strings.Split(name, ".")).Sanitize()
		if strings.HasSuffix(name, "_preload_libraries") {
			libraries := inspect.Libraries(value)
			others := slices.DeleteFunc(slices.Clone(libraries), inspect.IsOurLibrary)
			if len(others) == len(libraries) {
				return nil
			} else if len(others) > 0 {
				change = fmt.Sprintf("SET %s = %s", pgx.Identifier{name}.Sanitize(), sqltext.Literals(others))
			}
			name = "pgsketch in " + name
		} else if !strings.HasPrefix(name, "pgsketch.") {
			return nil
		}
		p.what = append(p.what, fmt.Sprintf("%s, as set for %sDATABASE %s", name, role, p.db.Name))
		p.rest = append(p.rest, step{statements: []string{fmt.Sprintf("ALTER %sDATABASE %s %s", role, p.db.Name, change)}})
		return nil
	})
	return err
}

// forgetStatements clears what outlives the extension in the server's memory. A library that is gone, or a role
// that may not pin, must not stop the removal.
const forgetStatements = "DO $$BEGIN PERFORM pgsketch.reset_statements(); PERFORM pgsketch.reset_misestimates(); " +
	"PERFORM pgsketch.pin(queryid, 'auto') FROM pgsketch.statements WHERE verdict LIKE 'pinned %'; EXCEPTION WHEN OTHERS THEN NULL; END$$"

// planExtension also takes the schema, which CREATE EXTENSION makes but DROP EXTENSION leaves.
func (p *dropPlan) planExtension(ctx context.Context) error {
	var onlyOurs bool
	err := p.conn.QueryRow(ctx, `
		SELECT EXISTS (SELECT FROM pg_namespace n WHERE nspname = 'pgsketch' AND NOT EXISTS (
		    SELECT FROM pg_depend d
		    WHERE d.refclassid = 'pg_namespace'::regclass AND d.refobjid = n.oid AND d.classid <> 'pg_extension'::regclass
		      AND NOT EXISTS (SELECT FROM pg_depend e WHERE e.classid = d.classid AND e.objid = d.objid AND e.deptype = 'e')))`).Scan(&onlyOurs)
	var statements []string
	if p.db.Created != "" {
		p.what = append(p.what, "the extension, with its set-up, tracked queries, verdicts and pins")
		statements = append(statements, forgetStatements, "DROP EXTENSION pgsketch")
	}
	if onlyOurs {
		p.what = append(p.what, "the schema pgsketch")
		statements = append(statements, "DROP SCHEMA pgsketch")
	}
	if statements != nil {
		p.rest = append(p.rest, step{statements: statements})
	}
	return err
}

func (p *dropPlan) carryOut(ctx context.Context) error {
	phases := []struct {
		steps []step
		run   func(context.Context, ...step) error
	}{{p.publication, p.run}, {p.slots, p.dropSlots}, {p.identities, p.run}, {p.rest, p.run}, {nil, p.dropSlots}}
	for i, phase := range phases {
		err := phase.run(ctx, phase.steps...)
		if sqlstate.Is(err, sqlstate.InsufficientPrivilege) {
			var left []step
			for _, later := range phases[i:] {
				left = append(left, later.steps...)
			}
			return fmt.Errorf("%w\nRole %s has removed what it may. Run drop again as a superuser, or have one run:\n%s",
				err, p.db.Role, strings.TrimSpace(p.script(left...)))
		} else if err != nil {
			return err
		}
	}
	return nil
}

// dropSlots looks the slots up afresh, since a sidecar that was just starting may have made one, and
// ends the sessions that hold them.
func (p *dropPlan) dropSlots(ctx context.Context, _ ...step) error {
	for deadline := time.Now().Add(lockPatience); ; {
		slots, err := p.texts(ctx, slotsQuery, p.db.OID, p.db.Slot())
		if err != nil || len(slots) == 0 {
			return err
		}
		if time.Now().After(deadline) {
			return errors.New("the replication slot " + slots[0] + " stays in use; stop the sidecar and run drop again")
		}
		for _, slot := range slots {
			// If we may not end the session, it still ends once the sidecar misses the publication.
			_, _ = p.texts(ctx, "SELECT (pg_terminate_backend(active_pid, 1000) IS TRUE)::text FROM pg_replication_slots WHERE slot_name = $1", slot)
			if _, err := p.texts(ctx, dropSlot(slot)+"::text"); sqlstate.Is(err, sqlstate.ObjectInUse) {
				if err := pause(ctx, retryPause/5); err != nil {
					return err
				}
			} else if err != nil && !sqlstate.Is(err, sqlstate.UndefinedObject) {
				return fmt.Errorf("drop the replication slot %s: %w", slot, err)
			}
		}
	}
}
