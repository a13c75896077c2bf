package sidecar

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

const yieldInterval = 25 * time.Millisecond

var errYielded = errors.New("a statement was waiting for the scan, so it gave way")

// DDL waits for the scanner's lock on a table. CREATE INDEX CONCURRENTLY and its kin wait for any older snapshot
// in the database, by the lock on its virtual transaction. Reading pg_locks stalls all locking for a moment, so it
// is left alone while nobody waits, if our role can tell. The second column says whether the server has other work.
const yieldSQL = `
SELECT CASE WHEN pg_has_role('pg_read_all_stats', 'USAGE')
                 AND NOT EXISTS (SELECT FROM pg_stat_get_activity(NULL) WHERE wait_event IN ('relation', 'virtualxid')) THEN false
            WHEN EXISTS (
                WITH locks AS MATERIALIZED (SELECT * FROM pg_locks WHERE pid = $1 OR NOT granted)
                SELECT FROM locks ours, locks theirs
                WHERE ours.pid = $1 AND ours.granted AND NOT theirs.granted
                  AND (ours.virtualxid = theirs.virtualxid
                       OR (ours.database, ours.relation, 'AccessExclusiveLock') = (theirs.database, theirs.relation, theirs.mode)))
            THEN pg_terminate_backend($1)
            ELSE false END,
       EXISTS (SELECT FROM pg_stat_get_activity(NULL)
               WHERE usesysid IS NOT NULL AND datid IS NOT NULL AND (backend_xmin IS NOT NULL OR backend_xid IS NOT NULL)
                 AND application_name <> current_setting('application_name') AND state IS DISTINCT FROM 'idle in transaction')`

// yield ends a scan as soon as a statement waits for it. The server ends the scanner's session, so nothing that
// the sidecar is busy with can delay that. A scan that cannot be watched ends too.
func (s *session) yield(scanner uint32, giveWay context.CancelCauseFunc, sawOthers func()) (stop func()) {
	check := func(ctx context.Context, conn *pgx.Conn) error {
		var ended, busy bool
		err := conn.QueryRow(ctx, yieldSQL, scanner).Scan(&ended, &busy)
		if busy {
			sawOthers()
		}
		if ended {
			giveWay(errYielded)
		}
		return err
	}
	return s.connector.watch(s.ctx, yieldInterval, check, func(err error) {
		giveWay(fmt.Errorf("watch for statements that wait for the scan: %w", err))
	})
}
