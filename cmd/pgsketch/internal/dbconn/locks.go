package dbconn

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

// LockTimeout is the longest that the application queues behind one of our requests for a lock.
const LockTimeout = 40 * time.Millisecond

// Lock is the strength of a lock on a table, named for whom it has to wait for.
type Lock uint8

// Leaving a publication waits for DDL, joining one for writers too, and a change of identity for all.
const (
	AgainstDDL Lock = iota
	AgainstWriters
	AgainstAll
)

var compatibleModes = [...][]string{
	AgainstDDL:     {"SIReadLock", "AccessShareLock", "RowShareLock", "RowExclusiveLock"},
	AgainstWriters: {"SIReadLock", "AccessShareLock", "RowShareLock"},
	AgainstAll:     {"SIReadLock"},
}

// Autovacuum, which has no user, is left out: it gives way, but only to a session that queues.
const holdersSQL = `
	SELECT ARRAY(
	    SELECT l.virtualtransaction FROM pg_catalog.pg_locks l
	    WHERE l.relation = $1 AND l.mode <> ALL ($2)
	      AND l.database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())
	      AND NOT EXISTS (SELECT FROM pg_catalog.pg_stat_get_activity(coalesce(l.pid, 0)) WHERE usesysid IS NULL))`

// HeldLong reports whether some transaction keeps a table from such a lock for all of wait. Asking for
// the lock would then be in vain, and would hold up everyone who comes after us.
func HeldLong(ctx context.Context, conn *pgx.Conn, table uint32, lock Lock, wait time.Duration) (bool, error) {
	var first, now []string
	if err := conn.QueryRow(ctx, holdersSQL, table, compatibleModes[lock]).Scan(&first); err != nil {
		return false, err
	}
	for deadline := time.Now().Add(wait); len(first) > 0; {
		if time.Now().After(deadline) {
			return true, nil
		}
		time.Sleep(LockTimeout / 4)
		if err := conn.QueryRow(ctx, holdersSQL, table, compatibleModes[lock]).Scan(&now); err != nil {
			return false, err
		}
		first = slices.DeleteFunc(first, func(holder string) bool { return !slices.Contains(now, holder) })
	}
	return false, nil
}
