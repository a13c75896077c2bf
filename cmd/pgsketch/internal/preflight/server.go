package preflight

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/dbconn"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/setup"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqltext"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/status"
	"github.com/pgsketch/pgsketch/internal/localpg/pgxs"
	"github.com/pgsketch/pgsketch/internal/term/display"
	"github.com/pgsketch/pgsketch/replication"
)

const (
	thenRestart = "  -- then restart the server"
	thenReload  = "\nSELECT pg_reload_conf();"
	install     = "sudo pgsketch install-extension  # on the server's host"
)

func (c *checker) checkServer() {
	switch major := c.db.ServerVersion / 10000; {
	case c.db.Standby:
		c.add(Problem, "pgsketch check --dsn host=PRIMARY", "this server is a standby; init and the sidecar connect to the primary")
	case major > pgxs.NewestMajor:
		c.add(Problem, "", "PostgreSQL %d is newer than the versions that this pgsketch supports, %d to %d", major, pgxs.OldestMajor, pgxs.NewestMajor)
	default:
		c.ok("PostgreSQL %d.%d, database %s", major, c.db.ServerVersion%10000, c.db.Name)
	}
	switch level, least := c.settings["wal_level"], dbconn.LeastWALLevel(c.db.ServerVersion); level {
	case "logical":
		c.ok("wal_level is logical")
	case least:
		c.ok("wal_level is %s, and effective_wal_level is logical for as long as the sidecar's slot exists", level)
	default:
		c.add(Problem, "ALTER SYSTEM SET wal_level = "+least+";"+thenRestart, "wal_level is %s, so the WAL cannot be followed", level)
	}
	if c.db.Pooled {
		c.add(Warning, "pgsketch run --host HOST --port PORT  # of PostgreSQL itself",
			"this is a connection pooler; the other commands work through it, but the sidecar needs a direct connection")
	}
	if megabytes := c.number("max_slot_wal_keep_size"); megabytes >= 0 {
		c.ok("max_slot_wal_keep_size lets a stopped sidecar retain %s of WAL", display.Size(megabytes<<20))
	} else {
		c.add(Warning, "ALTER SYSTEM SET max_slot_wal_keep_size = '10GB';  -- what the disk can spare; it binds every slot"+thenReload,
			"max_slot_wal_keep_size is unlimited, so a stopped sidecar can fill the disk with WAL")
	}
	if names := c.settings["synchronous_standby_names"]; replication.MayBeSynchronous(names, "pgsketch") {
		c.add(Problem, "ALTER SYSTEM SET synchronous_standby_names = 'standby1, standby2';  -- your standbys, by name"+thenReload,
			"synchronous_standby_names is %s, so commits could wait for the sidecar", sqltext.Literal(names))
	}
}

func (c *checker) checkExtension() {
	switch db, ours := c.db, pgxs.ExtensionVersion(); {
	case db.Available == "":
		c.add(Problem, install, "the server does not have the extension's files")
	case db.Available != ours:
		c.add(Problem, install, "the server has the files of extension version %s, and this program has %s", db.Available, ours)
	case db.UpgradeDue():
		c.add(Warning, "pgsketch init  # as a superuser; or in SQL:\nALTER EXTENSION pgsketch UPDATE;",
			"an upgrade is due: the database has extension version %s, and its files are %s", db.Created, ours)
	case db.Created > ours:
		c.add(Problem, "", "the database has extension version %s, which is newer than this program's %s", db.Created, ours)
	default:
		c.ok("extension version %s is installed", ours)
	}
}

// checkSlots wants two slots and two senders: one of each for the stream, and one for a snapshot.
func (c *checker) checkSlots(ctx context.Context) error {
	const needed = 2
	var slots, senders int
	err := c.conn.QueryRow(ctx, `
		WITH ours AS (SELECT * FROM pg_replication_slots WHERE slot_name = $1::text OR starts_with(slot_name, $1 || '_'))
		SELECT (SELECT count(*) FROM pg_replication_slots) - (SELECT count(*) FROM ours),
		       (SELECT count(*) FROM pg_stat_replication) - (SELECT count(active_pid) FROM ours)`, c.db.Slot()).Scan(&slots, &senders)
	if err != nil {
		return err
	}
	for _, limit := range []struct {
		setting string
		used    int
	}{{"max_replication_slots", slots}, {"max_wal_senders", senders}} {
		free := c.number(limit.setting) - limit.used
		text := fmt.Sprintf("%s leaves %d free, and pgsketch needs %d", limit.setting, free, needed)
		if free >= needed {
			c.ok("%s", text)
		} else {
			c.add(Problem, fmt.Sprintf("ALTER SYSTEM SET %s = %d;%s", limit.setting, max(10, limit.used+2*needed), thenRestart), "%s", text)
		}
	}
	return nil
}

// checkIdleSlot looks at every database, since the slot of one that was renamed is easily forgotten.
func (c *checker) checkIdleSlot(ctx context.Context) error {
	var slot status.Slot
	var database string
	rows, _ := c.conn.Query(ctx, `
		SELECT slot_name::text, coalesce(wal_status, ''), (pg_current_wal_lsn() - restart_lsn)::bigint, safe_wal_size, database::text
		FROM pg_replication_slots WHERE slot_name = 'pgsketch_' || datoid AND NOT active AND NOT pg_is_in_recovery() ORDER BY 1`)
	_, err := pgx.ForEachRow(rows, []any{&slot.Name, &slot.WALStatus, &slot.RetainedWAL, &slot.SafeWAL, &database}, func() error {
		if slot.Name == c.db.Slot() {
			c.add(Warning, "pgsketch run  # or, to remove it: pgsketch drop", "no sidecar is running, and the inactive slot %s", &slot)
		} else {
			c.add(Warning, fmt.Sprintf("pgsketch run -d %s  # or, to remove it: pgsketch drop -d %[1]s", shellWord(database)),
				"no sidecar is running for database %s, and the inactive slot %s", database, &slot)
		}
		return nil
	})
	return err
}

func (c *checker) checkRole(ctx context.Context) error {
	role, before := c.db.Role, len(c.findings)
	var replicates bool
	if err := c.conn.QueryRow(ctx, "SELECT rolsuper OR rolreplication FROM pg_roles WHERE rolname = current_user").Scan(&replicates); err != nil {
		return err
	}
	if !replicates {
		c.add(Problem, fmt.Sprintf("ALTER ROLE %s REPLICATION;", role), "role %s cannot run the sidecar: it may not replicate", role)
	}
	fix, err := setup.MissingPrivileges(ctx, c.conn, c.db)
	if err != nil {
		return err
	}
	if fix != "" {
		c.add(Problem, fix, "role %s cannot run init or the sidecar until a superuser has run this", role)
	}
	if len(c.findings) == before {
		c.ok("role %s may run init and the sidecar", role)
	}
	return nil
}

// checkWriters names the transaction that a snapshot would have to wait for.
func (c *checker) checkWriters(ctx context.Context) error {
	var what, age, fix string
	rows, _ := c.conn.Query(ctx, `
		SELECT what, date_trunc('second', now() - since)::text, fix FROM (
		    SELECT 'process ' || pid, xact_start, format('SELECT pg_terminate_backend(%s);', pid) FROM pg_stat_activity WHERE backend_xid IS NOT NULL
		    UNION ALL
		    SELECT format('prepared transaction %L', gid), prepared, format('ROLLBACK PREPARED %L;', gid) FROM pg_prepared_xacts
		) writers (what, since, fix)
		WHERE since < now() - interval '1 minute' ORDER BY since LIMIT 3`)
	_, err := pgx.ForEachRow(rows, []any{&what, &age, &fix}, func() error {
		c.add(Warning, fix+"  -- only if it is abandoned", "%s has been writing for %s, and every snapshot waits until it ends", what, age)
		return nil
	})
	return err
}
