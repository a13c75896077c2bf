package link

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pgsketch/pgsketch/internal/protocol/server"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// listenRaw answers each connection's first request with whatever reply returns, and hangs up.
func listenRaw(t *testing.T, path string, reply func(wire.Header, *wire.Request) []byte) net.Listener {
	listener, err := net.Listen("unix", path)
	testbed.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	testbed.Must(t, os.Chmod(path, 0o666))
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				var raw [wire.HeaderSize]byte
				_, _ = io.ReadFull(conn, raw[:]) // any failure shows in DecodeRequest
				header, _ := wire.DecodeHeader(&raw)
				body, _ := io.ReadAll(io.LimitReader(conn, int64(header.Length)))
				if request, err := wire.DecodeRequest(header.Op, body); err == nil {
					_, _ = conn.Write(reply(header, request))
				}
			}()
		}
	}()
	return listener
}

func TestOpenSessionFollowsTheSidecarsComingsAndGoings(t *testing.T) {
	db := newDB(t)
	wantStock(t, db)
	wantText(t, reasons(db, join), "not running")

	first := serve(t, db, server.Config{}, healthy)
	wantScripted(t, db)
	wantScripted(t, db)
	wantEqual(t, "connections", first.Stats().Connections, 1)

	first.stop()
	second := serve(t, db, server.Config{}, healthy)
	wantScripted(t, db)

	second.stop()
	wantStock(t, db)
}

func TestDefaultSocketIsAnnounced(t *testing.T) {
	db := newDB(t)
	db.Exec("DELETE FROM pgsketch.config")
	wantStock(t, db)
	s := serve(t, db, server.Config{}, healthy)
	wantScripted(t, db)
	wantEqual(t, "address", db.Text("SHOW pgsketch.socket"), s.Address())
}

func TestStuckSidecarCostsOneTimeout(t *testing.T) {
	db := newDB(t)
	release := make(chan struct{})
	var calls atomic.Int32
	s := serve(t, db, server.Config{}, func(_ context.Context, r *wire.Request) *wire.Response {
		if calls.Add(1) > 1 {
			return estimate(r, scriptedRows)
		}
		select {
		case <-release:
		case <-t.Context().Done():
		}
		return estimate(r, 1) // too late to be used
	})
	db.Exec("SET pgsketch.timeout = '1s'")
	for range 20 {
		wantStock(t, db)
	}
	wantText(t, reasons(db, join), "has yet to recover")
	wantEqual(t, "requests", s.requests.Load(), 1)

	close(release)
	testbed.Eventually(t, "the sidecar is used again", func() bool {
		rows := db.Estimate(join)
		if rows == 1 {
			t.Fatal("the late answer was used")
		}
		return rows == scriptedRows
	})
}

func TestStuckSidecarsSuccessorIsUsedAtOnce(t *testing.T) {
	db := newDB(t)
	stuck := listenRaw(t, socketPath(db), func(wire.Header, *wire.Request) []byte { <-t.Context().Done(); return nil })
	db.Exec("SET pgsketch.timeout = '1s'")
	wantStock(t, db)
	stuck.Close()
	serve(t, db, server.Config{}, healthy)
	wantScripted(t, db)
}

func TestSidecarThatIsAlwaysLateIsLeftAlone(t *testing.T) {
	db := newDB(t)
	answer := make(chan struct{}, 1)
	var requests atomic.Int32
	listenRaw(t, socketPath(db), func(wire.Header, *wire.Request) []byte {
		requests.Add(1)
		select {
		case <-answer:
		case <-t.Context().Done():
		}
		return []byte("late")
	})
	db.Exec("SET pgsketch.timeout = '20ms'")
	for range 100 {
		wantStock(t, db)
		select {
		case answer <- struct{}{}:
		default:
		}
	}
	// Pauses that double allow eight requests in the first minute.
	if n := requests.Load(); n < 1 || n > 8 {
		t.Errorf("100 queries sent %d requests", n)
	}
}

func TestNonsenseGivesTheStockPlan(t *testing.T) {
	db := newDB(t)
	// The last plan's fields, counted from the end of an answer without groups.
	const set, rows, low, source = 46, 38, 30, 14
	overwrite := func(fromEnd int, v uint64) func([]byte) []byte {
		return func(m []byte) []byte { binary.LittleEndian.PutUint64(m[len(m)-fromEnd:], v); return m }
	}
	for _, c := range []struct {
		want  string
		spoil func([]byte) []byte
	}{
		{"not a sidecar", func([]byte) []byte { return []byte("HTTP/1.1 400 Bad Request\r\n\r\n") }},
		{"closed the connection", func([]byte) []byte { return nil }},
		{"closed the connection", func(m []byte) []byte { return m[:len(m)-1] }},
		{"another protocol version", func(m []byte) []byte { m[4]++; return m }},
		{"another request", func(m []byte) []byte { m[8]++; return m }},
		{"too long", func(m []byte) []byte { m[15] = 0xff; return m }},
		{"other tables", func(m []byte) []byte { m[16]--; return m }},
		{"unknown code", func(m []byte) []byte { m[len(m)-source] = 0; return m }},
		{"number is out of range", overwrite(rows, math.Float64bits(math.NaN()))},
		{"number is out of range", overwrite(rows, math.Float64bits(math.Inf(1)))},
		{"negative", overwrite(rows, math.Float64bits(-1))},
		{"interval is empty", overwrite(low, math.Float64bits(1e9))},
		{"set of tables", overwrite(set, 7)},
		{"set of tables", overwrite(set, 0)},
	} {
		listener := listenRaw(t, socketPath(db), func(h wire.Header, r *wire.Request) []byte {
			return c.spoil(wire.AppendResponse(nil, h, estimate(r, scriptedRows)))
		})
		db.Reconnect()
		wantText(t, reasons(db, join), c.want)
		wantStock(t, db)
		listener.Close()
	}
	if log := db.Cluster.Log(); strings.Contains(log, "WARNING") {
		t.Errorf("the server warned:\n%s", log)
	}
}

func TestRefusalIsFitToPrint(t *testing.T) {
	db := newDB(t)
	serve(t, db, server.Config{}, func(context.Context, *wire.Request) *wire.Response {
		return &wire.Response{Refusal: "bad\xff\x00\x1bbytes"}
	})
	wantText(t, reasons(db, join), "bad???bytes")
}

func TestWaitCanBeCancelled(t *testing.T) {
	db := newDB(t)
	var stall atomic.Bool
	s := serve(t, db, server.Config{}, func(ctx context.Context, r *wire.Request) *wire.Response {
		if stall.Load() {
			<-ctx.Done()
		}
		return estimate(r, scriptedRows)
	})
	other, pid := db.Session(), db.Conn.PgConn().PID()
	for _, sql := range []string{"EXPLAIN " + join, "SELECT pgsketch.sync('1 hour')", "SELECT pgsketch.verify()"} {
		stall.Store(true)
		before := s.requests.Load()
		result := make(chan error)
		go func() { result <- db.Error(sql) }()
		testbed.Eventually(t, "the request arrives", func() bool { return s.requests.Load() > before })
		other.Exec("SELECT pg_cancel_backend($1)", pid)
		wantText(t, fmt.Sprint(<-result), "canceling statement")
		stall.Store(false)
		testbed.Eventually(t, "the session asks again", func() bool { return db.Estimate(join) == scriptedRows })
	}
}

func TestSidecarOfAnotherDatabaseIsNotUsed(t *testing.T) {
	db, other := newDB(t), newDB(t)
	s := serve(t, other, server.Config{}, healthy)
	db.Exec("SELECT set_config('pgsketch.socket', $1, false)", s.Address())
	wantStock(t, db)
	wantText(t, reasons(db, join), "another database")
	wantEqual(t, "requests", s.requests.Load(), 0)
}

func TestOnlyASuperuserChoosesTheSidecar(t *testing.T) {
	db := testbed.New(t)
	user, name := newRole(db)
	wantError(t, user, "SET pgsketch.socket = '"+socketPath(db)+"'", "permission denied")
	wantError(t, db, "SET pgsketch.socket = 'relative'", "invalid value")

	db.Exec("CREATE SCHEMA pgsketch AUTHORIZATION " + name)
	user.Exec("CREATE TABLE pgsketch.config (key text PRIMARY KEY, value text)")
	configure(user, "socket", socketPath(db))
	wantEqual(t, "address", user.Text("SHOW pgsketch.socket"), "")
	wantError(t, db, "CREATE EXTENSION pgsketch", "not a superuser")
}

func TestLockedConfigDelaysNoQuery(t *testing.T) {
	db := newDB(t)
	db.Session().Exec("BEGIN; LOCK pgsketch.config")
	wantStock(t, db)
}

func TestQueryPastALimitStillRuns(t *testing.T) {
	db := newDB(t)
	s := serve(t, db, server.Config{}, healthy)
	deep := "a.id = 0"
	for i := range wire.MaxDepth {
		deep = fmt.Sprintf("a.id > %d AND (a.k = %[1]d OR %s)", i, deep)
	}
	for _, filter := range []string{
		deep,
		"a.id IN (0" + strings.Repeat(", 1", wire.MaxInList) + ")",
		"a.note = '" + strings.Repeat("x", wire.MaxMessage) + "'",
	} {
		db.Exec(join + " WHERE " + filter)
		wantScripted(t, db)
	}
	wantEqual(t, "requests that the sidecar could not read", s.Stats().Refusals, 0)

	db.Exec(join + " WHERE a.note = '" + strings.Repeat("x", wire.MaxMessage/2) + "'")
	if n := len(s.last.Load().Problem.Encoded); n < wire.MaxMessage/2 {
		t.Errorf("a large problem arrived as %d bytes", n)
	}
}

func TestTwoHundredBackendsEachGetTheirOwnAnswer(t *testing.T) {
	db := newDB(t)
	s := serve(t, db, server.Config{}, func(_ context.Context, r *wire.Request) *wire.Response {
		return estimate(r, r.MaxLag.Seconds())
	})
	sessions := make([]*testbed.DB, 200)
	for i := range sessions {
		sessions[i] = db.Session()
		sessions[i].Exec(fmt.Sprintf("SET pgsketch.max_lag = '%ds'", 100+i))
	}
	var planning sync.WaitGroup
	for i, session := range sessions {
		planning.Go(func() {
			for range 5 {
				wantEqual(t, "estimate", session.Estimate(join), float64(100+i))
			}
		})
	}
	planning.Wait()
	wantEqual(t, "connections", s.Stats().Connections, len(sessions))
}
