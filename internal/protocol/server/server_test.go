package server

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/internal/protocol/site"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
)

var quiet = Config{Logger: slog.New(slog.DiscardHandler)}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newSite(t *testing.T) site.Site {
	directory, err := os.MkdirTemp("", "pgs") // t.TempDir can be too long for a socket
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(directory) })
	return site.Site{Identity: site.Identity{System: 7, Database: 9, UID: uint32(os.Geteuid())}, Address: filepath.Join(directory, "s")}
}

func serve(t *testing.T, at site.Site, handle Handler) *Server {
	s, err := listen(at, quiet)
	must(t, err)
	done := make(chan error)
	go func() { done <- s.Serve(t.Context(), handle) }()
	t.Cleanup(func() { must(t, <-done) })
	return s
}

func answerStatus(context.Context, *wire.Request) *wire.Response {
	return &wire.Response{Status: &wire.Status{Version: "answered"}}
}

func dial(t *testing.T, s *Server) net.Conn {
	conn, err := net.Dial("unix", s.Address())
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return conn
}

// The offsets of a request's fields.
const versionAt, lengthAt, systemAt, databaseAt, budgetAt = 4, 12, 16, 24, 28

func request(op wire.Op) []byte {
	b := make([]byte, 36)
	copy(b, "PGSK")
	b[versionAt], b[6], b[lengthAt], b[systemAt], b[databaseAt] = wire.Version, byte(op), 20, 7, 9
	binary.LittleEndian.PutUint32(b[budgetAt:], 600_000)
	return b
}

// expect sends a request, and wants a response that contains some text, or "closed".
func expect(t *testing.T, conn net.Conn, request []byte, want string) {
	t.Helper()
	_, _ = conn.Write(request) // a closed connection shows below
	got := []byte("closed")
	header := make([]byte, wire.HeaderSize)
	if _, err := io.ReadFull(conn, header); err == nil {
		got = make([]byte, binary.LittleEndian.Uint32(header[lengthAt:]))
		_, err = io.ReadFull(conn, got)
		must(t, err)
	}
	if !strings.Contains(string(got), want) {
		t.Fatalf("got %q, want %q", got, want)
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	s := serve(t, newSite(t), answerStatus)
	for _, c := range []struct {
		at         int
		want, then string
	}{
		{0, "closed", "closed"},
		{versionAt, "same release", "closed"},
		{lengthAt + 3, "exceeds the limit", "closed"},
		{6, "unknown operation", "answered"},
		{systemAt, "another cluster", "answered"},
		{databaseAt, "another database", "answered"},
	} {
		conn, bad := dial(t, s), request(wire.OpStatus)
		bad[c.at] = 99
		expect(t, conn, bad, c.want)
		expect(t, conn, request(wire.OpStatus), c.then)
	}
}

func TestPanicIsARefusal(t *testing.T) {
	s := serve(t, newSite(t), func(context.Context, *wire.Request) *wire.Response { panic("bug") })
	conn := dial(t, s)
	expect(t, conn, request(wire.OpStatus), "hit a bug")
	expect(t, conn, request(wire.OpSync), "hit a bug")
	if stats := s.Stats(); stats.Panics != 2 || stats.Refusals != 2 || stats.Connections != 1 {
		t.Errorf("stats are %+v", stats)
	}
}

func TestHandlerEndsAtTheDeadlineOrOnHangUp(t *testing.T) {
	ended := make(chan error, 1)
	s := serve(t, newSite(t), func(ctx context.Context, r *wire.Request) *wire.Response {
		<-ctx.Done()
		ended <- ctx.Err()
		return answerStatus(ctx, r)
	})
	conn, brief := dial(t, s), request(wire.OpSync)
	binary.LittleEndian.PutUint32(brief[budgetAt:], 500)
	expect(t, conn, brief, "answered")
	if err := <-ended; !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("at the deadline: %v", err)
	}
	_, err := conn.Write(request(wire.OpVerify))
	must(t, err)
	time.AfterFunc(300*time.Millisecond, func() { conn.Close() })
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Errorf("on hang-up: %v", err)
	}
}

func TestLimitsRefuseAtOnce(t *testing.T) {
	s := serve(t, newSite(t), answerStatus)
	conn := dial(t, s)

	must(t, s.buffered.Acquire(t.Context(), maxBuffered))
	large := append(request(wire.OpStatus), make([]byte, 1<<16)...)
	large[lengthAt+2] = 1
	expect(t, conn, large, "busy")

	must(t, s.waiters.Acquire(t.Context(), maxWaiters))
	expect(t, conn, request(wire.OpSync), "in progress already")

	must(t, s.connections.Acquire(t.Context(), maxConnections-1))
	expect(t, dial(t, s), request(wire.OpStatus), "closed")
	expect(t, conn, request(wire.OpStatus), "answered")
}

func TestOnlyTheServersUserIsAnswered(t *testing.T) {
	at := newSite(t)
	at.UID++
	s := serve(t, at, answerStatus)
	expect(t, dial(t, s), request(wire.OpStatus), "closed")
	if s.Stats().Rejected != 1 {
		t.Errorf("stats are %+v", s.Stats())
	}
}

func TestSocketFile(t *testing.T) {
	at := newSite(t)
	refused := func(want string) {
		t.Helper()
		if _, err := listen(at, quiet); err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("got %v, want %q", err, want)
		}
	}
	must(t, os.WriteFile(at.Address, nil, 0o600))
	refused("not a socket")
	must(t, os.Remove(at.Address))

	killed, err := net.ListenUnix("unix", &net.UnixAddr{Name: at.Address})
	must(t, err)
	refused("another process")
	killed.SetUnlinkOnClose(false)
	killed.Close()

	s := serve(t, at, answerStatus)
	if info, err := os.Stat(at.Address); err != nil || info.Mode().Perm() != 0o600 {
		t.Fatalf("the socket is %v, error %v", info, err)
	}
	must(t, os.Remove(at.Address))
	for _, err := os.Stat(at.Address); err != nil; _, err = os.Stat(at.Address) {
		time.Sleep(50 * time.Millisecond)
	}
	expect(t, dial(t, s), request(wire.OpStatus), "answered")
}

func TestTCPNeedsTLS(t *testing.T) {
	for want, cfg := range map[string]Config{
		"without TLS and authentication": {Listen: "127.0.0.1:0", TLSCert: "a", TLSKey: "b"},
		"no effect without --listen":     {TLSCert: "a"},
		"needs HOST:PORT":                {Listen: "7654"},
	} {
		if _, err := listen(newSite(t), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestCheckAddress(t *testing.T) {
	for address, valid := range map[string]bool{
		"/run/s": true, "127.0.0.1:7654": true, "[::1]:7654": true,
		"": false, "s": false, "/run/": false, "localhost:7654": false, "127.0.0.1:0": false,
		"/" + strings.Repeat("s", site.MaxSocketPath): false,
	} {
		if err := CheckAddress(address); (err == nil) != valid {
			t.Errorf("%q: %v", address, err)
		}
	}
}
