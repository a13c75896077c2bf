package replication_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
	"github.com/pgsketch/pgsketch/replication"
)

func TestMain(m *testing.M) {
	testbed.Main(m, cluster.Options{NoExtension: true, Settings: map[string]string{"max_prepared_transactions": "1"}})
}

// consumer follows table t through publication p.
type consumer struct {
	*testbed.DB
	t        *testing.T
	config   *pgx.ConnConfig
	leaf     *catalog.Leaf
	stream   *replication.Stream
	position replication.Position
}

func follow(t *testing.T, db *testbed.DB, schema string) *consumer {
	t.Helper()
	db.Exec(schema + "; CREATE PUBLICATION p FOR TABLE t")
	config, err := pgx.ParseConfig(db.DSN)
	testbed.Must(t, err)
	c := &consumer{DB: db, t: t, config: config}
	c.readCatalog()
	c.position.LSN, err = c.connect().CreateSlot(t.Context(), db.Name)
	testbed.Must(t, err)
	c.start()
	return c
}

func (c *consumer) readCatalog() {
	conn, err := pgx.ConnectConfig(c.t.Context(), replication.Pinned(c.config))
	testbed.Must(c.t, err)
	defer conn.Close(c.t.Context())
	leaves, err := catalog.ReadLeaves(c.t.Context(), conn, "p")
	testbed.Must(c.t, err)
	for _, leaf := range leaves {
		if leaf.Published {
			c.leaf = leaf
		}
	}
}

func (c *consumer) connect() *replication.Conn {
	conn, err := replication.Connect(c.t.Context(), c.config)
	testbed.Must(c.t, err)
	c.t.Cleanup(conn.Close)
	return conn
}

func (c *consumer) start() {
	if c.stream != nil {
		c.stream.Close()
		testbed.Eventually(c.t, "the slot is free", func() bool {
			return !c.Bool("SELECT active FROM pg_replication_slots WHERE slot_name = $1", c.Name)
		})
	}
	var err error
	c.stream, err = c.connect().Start(c.t.Context(), c.Name, "p", c.position)
	testbed.Must(c.t, err)
	c.t.Cleanup(c.stream.Close)
}

func (c *consumer) next() *replication.Batch {
	c.t.Helper()
	for {
		select {
		case <-c.stream.Ready():
		case <-time.After(testbed.Patience):
			c.t.Fatal("the stream is silent")
		}
		batch, err := c.stream.Next(map[uint32]*catalog.Leaf{c.leaf.OID: c.leaf})
		testbed.Must(c.t, err)
		if batch != nil {
			c.position = batch.End
			return batch
		}
	}
}

// drain passes on every batch up to the present.
func (c *consumer) drain(each func(*replication.Batch)) {
	c.t.Helper()
	for end := testbed.Value[replication.LSN](c.DB, "SELECT pg_logical_emit_message(true, 'test', '')::text"); c.position.LSN < end; {
		each(c.next())
	}
}

// changes drains the stream, and returns what it held as text.
func (c *consumer) changes() (lines []string) {
	c.t.Helper()
	c.drain(func(batch *replication.Batch) {
		for _, change := range batch.Changes {
			lines = append(lines, fmt.Sprintf("%c%s>%s", "IUDT"[change.Op], show(change.Old), show(change.New)))
		}
		for range batch.Missed {
			lines = append(lines, "missed")
		}
	})
	return lines
}

func (c *consumer) snapshot() *replication.Snapshot {
	snapshot, err := c.connect().Snapshot(c.t.Context(), c.config)
	testbed.Must(c.t, err)
	c.t.Cleanup(snapshot.Close)
	return snapshot
}

// bag counts rows by their text.
type bag map[string]int

func (b bag) add(row catalog.Row, n int) {
	if text := show(row); row != nil {
		b[text] += n
		if b[text] == 0 {
			delete(b, text)
		}
	}
}

func (c *consumer) scan(snapshot *replication.Snapshot) (bag, error) {
	columns, rows := make([]int, len(c.leaf.Columns)), bag{}
	for i := range columns {
		columns[i] = i
	}
	return rows, snapshot.Scan(c.t.Context(), c.leaf, catalog.Selection{Columns: columns}, func(row catalog.Row) error {
		rows.add(row, 1)
		return nil
	})
}

func show(row catalog.Row) string {
	var text strings.Builder
	for _, value := range row {
		switch {
		case value.Presence == catalog.Null:
			text.WriteString(" null")
		case value.Presence == catalog.Unknown:
			text.WriteString(" ?")
		case len(value.Bytes) > 1000:
			fmt.Fprintf(&text, " %dB", len(value.Bytes))
		case value.Bytes != nil:
			fmt.Fprintf(&text, " %q", value.Bytes)
		default:
			fmt.Fprintf(&text, " %d", value.Num)
		}
	}
	return text.String()
}
