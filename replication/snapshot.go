package replication

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgsketch/pgsketch/catalog"
)

// ErrChanged means that a table was rewritten, altered or dropped, so that the snapshot cannot read it.
var ErrChanged = errors.New("the table changed")

// Snapshot is the database as it was at one position of the WAL. It holds back vacuum until it is
// closed, and locks a table only while it scans it. It is for one goroutine.
type Snapshot struct {
	// LSN lies after the commit LSN of every transaction in the snapshot, and after no other.
	LSN  LSN
	conn *pgx.Conn
}

// Snapshot takes a snapshot through a temporary slot, which is the only way to learn its position.
// It waits for the transactions that are writing to end. It closes c, and with it the slot, and
// carries on in an ordinary session opened with config.
func (c *Conn) Snapshot(ctx context.Context, config *pgx.ConnConfig) (*Snapshot, error) {
	defer c.Close()
	slot := fmt.Sprintf("pgsketch_snapshot_%d", c.PID())
	lsn, name, err := c.createSlot(ctx, slot,
		pglogrepl.CreateReplicationSlotOptions{Temporary: true, SnapshotAction: "(SNAPSHOT 'export')"})
	if err != nil {
		return nil, err
	}
	config = Pinned(config)
	config.DialFunc = napping(config.DialFunc, copyNapBytes)
	config.RuntimeParams["row_security"] = "off" // an error rather than a part of the rows
	config.RuntimeParams["synchronize_seqscans"] = "off"
	config.RuntimeParams["lock_timeout"] = "2s"
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	s := &Snapshot{LSN: lsn, conn: conn}
	begin := "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET TRANSACTION SNAPSHOT " + quoteText(name) + "; SAVEPOINT scan"
	if _, err := conn.Exec(ctx, begin); err != nil {
		s.Close()
		return nil, fmt.Errorf("import the snapshot: %w", err)
	}
	return s, nil
}

// PID returns the process ID of the session that scans.
func (s *Snapshot) PID() uint32 { return s.conn.PgConn().PID() }

// Close releases the snapshot.
func (s *Snapshot) Close() { hangUp(s.conn.PgConn()) }

// Scan calls each for the selected rows of a leaf, which must have been read from the catalog before the
// snapshot was taken. The row is reused, and is unknown but for the selected columns. An error from each
// ends the scan, is returned as it is, and leaves the snapshot usable.
func (s *Snapshot) Scan(ctx context.Context, leaf *catalog.Leaf, selection catalog.Selection, each func(catalog.Row) error) error {
	columns := slices.DeleteFunc(slices.Clone(selection.Columns), func(i int) bool { return leaf.Formats[i] == catalog.Omitted })
	slices.Sort(columns)
	columns = slices.Compact(columns)

	name, fields, err := s.lock(ctx, leaf)
	if err != nil {
		err = fmt.Errorf("lock %s: %w", leaf, err)
	} else {
		err = copyOut(ctx, s.conn.PgConn(), copyStatement(name, fields, leaf, columns, selection.OneIn), newCopyParser(leaf, columns, each))
	}
	// This releases the lock, so that we never hold one table while we wait for another.
	if _, rollbackErr := s.conn.Exec(ctx, "ROLLBACK TO scan"); err == nil {
		err = rollbackErr
	}
	return err
}

// lock returns the table's present names. TRUNCATE and rewrites ignore snapshots and would make the
// table look empty, so under the lock it must still have the file that the leaf names.
func (s *Snapshot) lock(ctx context.Context, leaf *catalog.Leaf) (string, []pgconn.FieldDescription, error) {
	var name string
	err := s.conn.QueryRow(ctx, "SELECT $1::oid::regclass::text WHERE pg_relation_filenode($1) = $2", leaf.OID, leaf.Filenode).Scan(&name)
	if errors.Is(err, pgx.ErrNoRows) {
		return "", nil, ErrChanged
	} else if err != nil {
		return "", nil, err
	}
	description, err := s.conn.PgConn().Prepare(ctx, "", "SELECT * FROM ONLY "+name, nil) // takes the lock
	if err != nil {
		return "", nil, err
	}
	var sameFile bool
	err = s.conn.QueryRow(ctx, "SELECT pg_relation_filenode($1::oid) IS NOT DISTINCT FROM $2", leaf.OID, leaf.Filenode).Scan(&sameFile)
	sameColumn := func(f pgconn.FieldDescription, c catalog.Column) bool {
		return f.TableOID == leaf.OID && int16(f.TableAttributeNumber) == c.Attnum
	}
	if err == nil && (!sameFile || !slices.EqualFunc(description.Fields, leaf.Columns, sameColumn)) {
		err = ErrChanged
	}
	return name, description.Fields, err
}

func copyStatement(table string, fields []pgconn.FieldDescription, leaf *catalog.Leaf, columns []int, oneIn int) string {
	// The plain form is faster, but can name neither an expression nor a generated column.
	plain := len(columns) > 0
	list := make([]string, len(columns))
	for i, column := range columns {
		list[i] = quoteName(fields[column].Name)
		plain = plain && leaf.Columns[column].Type != catalog.Unsupported
		if leaf.Formats[column] == catalog.Textual {
			// concat calls the output function, as the stream does. A cast might not.
			list[i] = fmt.Sprintf("CASE WHEN %[1]s IS NOT NULL THEN concat(%[1]s) END", list[i])
		}
	}
	if oneIn > 1 {
		table += fmt.Sprintf(" TABLESAMPLE BERNOULLI (%g) REPEATABLE (0)", 100/float64(oneIn))
	} else if plain {
		return fmt.Sprintf("COPY %s (%s) TO STDOUT (FORMAT binary)", table, strings.Join(list, ", "))
	}
	return fmt.Sprintf("COPY (SELECT %s FROM ONLY %s) TO STDOUT (FORMAT binary)", strings.Join(list, ", "), table)
}
