// Package replication follows a PostgreSQL database: it manages a logical slot, takes snapshots that
// correspond to a position in the WAL, and turns pgoutput's messages into typed row changes.
//
// A Snapshot holds exactly the transactions that committed before its LSN, so a consumer that scans
// one and then applies the changes that committed from that LSN on sees every row once.
//
// Values travel in binary and text stays in the server's encoding, so a row reads the same from a
// snapshot as from the stream. Errors never quote a value.
package replication

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// LSN is a position in the WAL.
type LSN = pglogrepl.LSN

// sessionSettings override those of the role and the database.
var sessionSettings = map[string]string{
	"client_encoding":                     "SQL_ASCII", // which means no conversion
	"search_path":                         "pg_catalog",
	"statement_timeout":                   "0",
	"lock_timeout":                        "0",
	"idle_in_transaction_session_timeout": "0",
	"idle_session_timeout":                "0",
	// For the few types that have no binary format.
	"DateStyle":          "ISO",
	"IntervalStyle":      "postgres",
	"TimeZone":           "UTC",
	"extra_float_digits": "3",
	"bytea_output":       "hex",
}

// senderTimeout bounds how long a frozen consumer can delay the server's shutdown.
const senderTimeout = "10s"

// Pinned returns a copy of config whose sessions read names and values as the stream sends them,
// and are not cut short by the role's timeouts.
func Pinned(config *pgx.ConnConfig) *pgx.ConnConfig {
	config = config.Copy()
	maps.DeleteFunc(config.RuntimeParams, func(name, _ string) bool {
		return name == "replication" || strings.EqualFold(name, "DateStyle") || strings.EqualFold(name, "TimeZone")
	})
	maps.Copy(config.RuntimeParams, sessionSettings)
	// PostgreSQL 17 added this timeout, and older servers refuse to start a session that names it.
	config.AfterConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
		return conn.Exec(ctx, `SELECT set_config('transaction_timeout', '0', false)
			WHERE current_setting('transaction_timeout', true) IS NOT NULL`).Close()
	}
	return config
}

// Conn is a replication connection to one database. It is for one goroutine.
type Conn struct{ pg *pgconn.PgConn }

// Connect opens a replication connection.
func Connect(ctx context.Context, config *pgx.ConnConfig) (*Conn, error) {
	config = Pinned(config)
	config.DialFunc = napping(config.DialFunc, streamNapBytes)
	config.RuntimeParams["replication"] = "database"
	config.RuntimeParams["wal_sender_timeout"] = senderTimeout
	pg, err := pgconn.ConnectConfig(ctx, &config.Config)
	if err != nil {
		return nil, err
	}
	return &Conn{pg}, nil
}

// Close ends the connection.
func (c *Conn) Close() { hangUp(c.pg) }

func hangUp(conn *pgconn.PgConn) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	conn.Close(ctx)
	// A cancelled command is cancelled on the server in the background.
	select {
	case <-conn.CleanupDone():
	case <-ctx.Done():
	}
}

// PID returns the process ID of the WAL sender.
func (c *Conn) PID() uint32 { return c.pg.PID() }

// Origin names a history of the WAL. Positions of different origins do not compare.
type Origin struct {
	System   uint64
	Timeline uint32
}

// Identify returns the server's origin and the end of its flushed WAL.
func (c *Conn) Identify(ctx context.Context) (Origin, LSN, error) {
	id, err := pglogrepl.IdentifySystem(ctx, c.pg)
	if err != nil {
		return Origin{}, 0, fmt.Errorf("identify the server: %w", err)
	}
	system, err := strconv.ParseUint(id.SystemID, 10, 64)
	return Origin{System: system, Timeline: uint32(id.Timeline)}, id.XLogPos, err
}

// CreateSlot creates a permanent slot and returns where its stream starts. It waits for the
// transactions that are writing to end. The publication must exist by then, or decoding will fail.
func (c *Conn) CreateSlot(ctx context.Context, name string) (LSN, error) {
	lsn, _, err := c.createSlot(ctx, name, pglogrepl.CreateReplicationSlotOptions{SnapshotAction: "(SNAPSHOT 'nothing')"})
	return lsn, err
}

func (c *Conn) createSlot(ctx context.Context, name string, options pglogrepl.CreateReplicationSlotOptions) (LSN, string, error) {
	// Otherwise a sender that waits for a long transaction would outlive us, and keep its slot. Only
	// an SQL statement starts the check, and a server that cannot make it refuses the setting.
	_ = c.pg.Exec(ctx, "SET client_connection_check_interval = '500ms'; SELECT").Close()
	slot, err := pglogrepl.CreateReplicationSlot(ctx, c.pg, quoteName(name), "pgoutput", options)
	if err != nil {
		return 0, "", fmt.Errorf("create slot %s: %w", name, err)
	}
	lsn, err := pglogrepl.ParseLSN(slot.ConsistentPoint)
	return lsn, slot.SnapshotName, err
}

func quoteName(name string) string { return pgx.Identifier{name}.Sanitize() }

// quoteText quotes for the replication grammar, in which a backslash is not special.
func quoteText(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

var standbyName = regexp.MustCompile(`"(?:[^"]|"")*"|[^\s,()"]+`)

// MayBeSynchronous reports whether a value of synchronous_standby_names lets the server make commits
// wait for a consumer with this application name.
func MayBeSynchronous(setting, applicationName string) bool {
	for _, name := range standbyName.FindAllString(setting, -1) {
		if name[0] == '"' {
			name = strings.ReplaceAll(name[1:len(name)-1], `""`, `"`)
		}
		if name == "*" || strings.EqualFold(name, applicationName) {
			return true
		}
	}
	return false
}
