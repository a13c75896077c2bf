package sidecar

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlstate"
	"github.com/pgsketch/pgsketch/replication"
)

const (
	pollInterval = time.Second
	queryTimeout = 30 * time.Second
	// The catalog is left alone for this many times as long as it took to read, up to maxCatalogRest.
	catalogRestFactor = 20
	maxCatalogRest    = 10 * time.Second
)

// CREATE DATABASE ... TEMPLATE and ALTER DATABASE ... RENAME or SET TABLESPACE lock the database, and then
// give its other sessions five seconds to leave. The same lock holds our next connection back.
var errGivingWay = errors.New("giving way to a command that needs the database to itself")

const probeSQL = `
SELECT pg_current_wal_flush_lsn()::text, pg_current_wal_insert_lsn()::text, pg_current_snapshot()::text,
       current_setting('synchronous_standby_names'), current_setting('wal_block_size')::int8,
       coalesce(max(active_pid), 0), coalesce(max(pg_current_wal_lsn() - restart_lsn), 0)::int8,
       EXISTS (SELECT FROM pg_catalog.pg_locks
               WHERE classid = 'pg_catalog.pg_database'::regclass AND objid = $2 AND locktype = 'object'
                 AND granted AND mode IN ('ShareLock', 'AccessExclusiveLock'))
FROM pg_catalog.pg_replication_slots WHERE slot_name = $1`

// Changing a row gives it another xmin, so these sums change with anything that a catalog state is read from.
const fingerprintSQL = `
WITH relations AS MATERIALIZED (
    SELECT oid, xmin, reltuples FROM pg_catalog.pg_class
    WHERE oid >= 16384 AND relkind IN ('r', 'p', 'c') AND relpersistence <> 't'
), versions (xmin) AS (
    SELECT xmin FROM relations
    UNION ALL SELECT xmin FROM pg_catalog.pg_attribute WHERE attnum > 0 AND attrelid IN (SELECT oid FROM relations)
    UNION ALL SELECT xmin FROM pg_catalog.pg_index WHERE indisunique AND indrelid IN (SELECT oid FROM relations)
    UNION ALL SELECT xmin FROM pg_catalog.pg_constraint WHERE conrelid IN (SELECT oid FROM relations)
    UNION ALL SELECT xmin FROM pg_catalog.pg_inherits
    UNION ALL SELECT xmin FROM pg_catalog.pg_enum
    UNION ALL SELECT xmin FROM pg_catalog.pg_namespace
    UNION ALL SELECT xmin FROM pg_catalog.pg_auth_members
    UNION ALL SELECT xmin FROM pg_catalog.pg_publication
    UNION ALL SELECT xmin FROM pg_catalog.pg_publication_rel
    UNION ALL SELECT xmin FROM pg_catalog.pg_publication_namespace
    UNION ALL SELECT xmin FROM pgsketch.config
    UNION ALL SELECT xmin FROM pgsketch.followed
    UNION ALL SELECT xmin FROM pgsketch.joins
)
SELECT concat_ws(' ', count(*), sum(xmin::text::int8), (SELECT sum(reltuples::int8) FROM relations),
                 (SELECT (rolsuper, rolbypassrls, rolinherit) FROM pg_catalog.pg_roles WHERE rolname = current_user)),
       (SELECT concat_ws(' ', count(*), sum(id)) FROM pgsketch.tracked)
FROM versions`

// poller probes the end of the WAL and watches the catalog, on the session's ordinary connection.
// An idle cluster costs it one small query a poll.
type poller struct {
	*sidecar
	conn      *pgx.Conn
	publisher *publisher

	lastFlushed                replication.LSN
	transactions               string // the server's snapshot when the catalog was last compared
	catalogPrint, trackedPrint string
	restUntil                  time.Time
}

// pollRequest asks for a poll that starts after it.
type pollRequest struct {
	// flush extends the poll's position to the commits that are not yet on the server's disk.
	flush bool
	reply chan pollResult
}

type pollResult struct {
	lsn replication.LSN
	// publishing means that some table is about to be published.
	publishing bool
}

// poll returns once the catalog has been read anew, with the end of the WAL just before that.
func (s *session) poll(ctx context.Context, flush bool) (pollResult, error) {
	request := pollRequest{flush: flush, reply: make(chan pollResult, 1)}
	for polls := s.polls; ; polls = nil {
		select {
		case polls <- request:
		case result := <-request.reply:
			return result, nil
		case <-ctx.Done():
			return pollResult{}, context.Cause(ctx)
		}
	}
}

func (p *poller) run(s *session) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		var requests []pollRequest
		urgent, flush := true, false
		select {
		case <-s.ctx.Done():
			return nil
		case <-timer.C:
			urgent = false
		case <-s.pollSoon:
		case request := <-s.polls:
			requests = append(requests, request)
		}
		for more := true; more; {
			select {
			case request := <-s.polls:
				requests = append(requests, request)
			default:
				more = false
			}
		}
		for _, request := range requests {
			urgent, flush = true, flush || request.flush
		}
		timer.Reset(pollInterval)
		result, err := p.poll(s, urgent, flush)
		if err != nil {
			return err
		}
		for _, request := range requests {
			request.reply <- result
		}
	}
}

func (p *poller) poll(s *session, urgent, flush bool) (pollResult, error) {
	ctx, cancel := context.WithTimeout(s.ctx, queryTimeout)
	defer cancel()
	at := time.Now()
	earlier := p.lastFlushed
	lsn, transactions, err := p.probe(ctx, urgent, flush)
	if err != nil {
		return pollResult{}, err
	}
	// The probe has found that we are no synchronous standby, so no commit before the previous one waits for us.
	s.stream.Limit(earlier)
	compare := transactions != p.transactions && (urgent || at.After(p.restUntil))
	if compare {
		p.transactions = transactions
	}
	publishing, err := p.refresh(s.ctx, compare, func(v *catalogState) error {
		return s.do(s.ctx, nil, func() error { s.adopt(v); return nil })
	})
	if err != nil {
		return pollResult{}, err
	}
	p.tracker.addProbe(probe{lsn: lsn, at: at})
	return pollResult{lsn: lsn, publishing: publishing}, nil
}

// probe returns a position that the stream will reach, and that lies after every commit so far.
func (p *poller) probe(ctx context.Context, urgent, flush bool) (lsn replication.LSN, transactions string, err error) {
	var (
		flushed, inserted  replication.LSN
		standbyNames       string
		pageSize, retained int64
		sender             uint32
		wantedAlone        bool
	)
	err = p.conn.QueryRow(ctx, probeSQL, p.site.slot(), p.site.database).
		Scan(&flushed, &inserted, &transactions, &standbyNames, &pageSize, &sender, &retained, &wantedAlone)
	if err != nil {
		return 0, "", fmt.Errorf("poll the server: %w", err)
	}
	p.retainedWAL.Store(retained)
	if wantedAlone {
		return 0, "", errGivingWay
	}
	if sender != p.sender {
		return 0, "", errSenderGone
	}
	if err := p.checkStandbyNames(standbyNames); err != nil {
		return 0, "", err
	}
	// The server flushes whole pages by itself, and may rest in the middle of a record for seconds.
	atPageEnd := uint64(flushed)%uint64(pageSize) == 0
	stuck := atPageEnd && (urgent || flushed == p.lastFlushed)
	p.lastFlushed = flushed
	const pageHeader = 40 // which the insert position counts before the page has a record
	nothingToFlush := inserted == flushed || atPageEnd && inserted <= flushed+pageHeader
	if nothingToFlush || !flush && !stuck {
		return flushed, transactions, nil
	}
	// An empty message is the least that makes a commit flush the WAL. No stream of ours carries it.
	err = p.conn.QueryRow(ctx, "SELECT pg_logical_emit_message(true, 'pgsketch', '')::text").Scan(&lsn)
	if sqlstate.Is(err, sqlstate.InsufficientPrivilege) {
		return inserted, transactions, nil // which the server flushes in its own time
	}
	return lsn, transactions, err
}

// refresh reads the catalog if it may have changed, and brings the publication into line with it.
// It reports whether some table is still about to be published.
func (p *poller) refresh(ctx context.Context, compare bool, adopt func(*catalogState) error) (publishing bool, err error) {
	if compare {
		if err := p.compareCatalog(ctx, adopt); err != nil {
			return false, err
		}
	}
	limited, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	changed, publishing, err := p.publisher.tend(limited, p.catalog.Load(), p.waiters.Load() > 0)
	if changed {
		err = p.compareCatalog(ctx, adopt)
	}
	return publishing, err
}

func (p *poller) compareCatalog(ctx context.Context, adopt func(*catalogState) error) error {
	ctx, cancel := context.WithTimeout(ctx, 4*queryTimeout)
	defer cancel()
	began := time.Now()
	var catalogPrint, trackedPrint string
	if err := p.conn.QueryRow(ctx, fingerprintSQL).Scan(&catalogPrint, &trackedPrint); err != nil {
		return fmt.Errorf("poll the catalog: %w", err)
	}
	var v *catalogState
	if catalogPrint != p.catalogPrint {
		err := checkPublication(ctx, p.conn)
		if err == nil {
			err = tidy(ctx, p.conn)
		}
		if err == nil {
			v, err = readCatalogState(ctx, p.conn)
		}
		if err != nil {
			return err
		} else if v.socket != p.site.socket {
			return errMoved
		}
	}
	p.restUntil = began.Add(min(catalogRestFactor*time.Since(began), maxCatalogRest))
	if v != nil {
		if err := adopt(v); err != nil {
			return err
		}
	}
	if v != nil || trackedPrint != p.trackedPrint {
		if err := p.readTracked(ctx); err != nil {
			return err
		}
	}
	p.catalogPrint, p.trackedPrint = catalogPrint, trackedPrint
	return nil
}

// tidy makes the set-up follow tables that were swapped by name. Version 1.0 of the extension cannot.
func tidy(ctx context.Context, conn *pgx.Conn) error {
	var able bool
	err := conn.QueryRow(ctx, "SELECT has_function_privilege(to_regprocedure('pgsketch.tidy()'), 'EXECUTE') IS TRUE").Scan(&able)
	if err == nil && able {
		_, err = conn.Exec(ctx, "SELECT pgsketch.tidy()")
	}
	return err
}
