package server

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"runtime/debug"
	"time"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
)

// connection is one backend.
type connection struct {
	*Server
	conn   stream
	in     *bufio.Reader
	out    []byte
	handle Handler
}

// converse answers a peer's requests until either side is done.
func (s *Server) converse(ctx context.Context, conn net.Conn, handle Handler) {
	defer conn.Close()
	if err := s.admit(ctx, conn); err != nil {
		s.count(func(stats *Stats) { stats.Rejected++ })
		s.warn("rejected a connection", err)
		return
	}
	defer s.connections.Release(1)
	s.count(func(stats *Stats) { stats.Connections++ })
	defer s.count(func(stats *Stats) { stats.Connections-- })

	c := &connection{Server: s, conn: conn, handle: handle}
	if socket, ok := conn.(*net.UnixConn); ok {
		// Short of descriptors, the connection works as it is.
		if local, err := newLocalConn(socket); err == nil {
			defer local.Close()
			c.conn = local
		}
	}
	defer context.AfterFunc(ctx, func() { c.conn.Close() })()
	c.in = bufio.NewReaderSize(c.conn, 2048)
	for c.exchange(ctx) == nil {
	}
}

// admit checks who the peer is and takes one of s.connections for it.
func (s *Server) admit(ctx context.Context, conn net.Conn) error {
	switch conn := conn.(type) {
	case *net.UnixConn:
		uid, err := peerUID(conn)
		if err != nil {
			return err
		}
		if want := s.serves.Load().UID; uid != want {
			return fmt.Errorf("it comes from OS user %d, and the server runs as %d", uid, want)
		}
	case *tls.Conn:
		if !s.handshakes.TryAcquire(1) {
			return fmt.Errorf("%d TLS handshakes are in progress", maxHandshakes)
		}
		defer s.handshakes.Release(1)
		ctx, cancel := context.WithTimeout(ctx, transferTime)
		defer cancel()
		if err := conn.HandshakeContext(ctx); err != nil {
			return fmt.Errorf("TLS handshake with %s: %w", conn.RemoteAddr(), err)
		}
	}
	if !s.connections.TryAcquire(1) {
		return fmt.Errorf("the limit of %d connections is reached", maxConnections)
	}
	return nil
}

// exchange reads one request and answers it. After an error the connection is of no more use.
func (c *connection) exchange(ctx context.Context) error {
	var raw [wire.HeaderSize]byte
	if _, err := io.ReadFull(c.in, raw[:]); err != nil {
		return err
	}
	arrived := time.Now()
	header, err := wire.DecodeHeader(&raw)
	if err != nil {
		c.warn("cannot read a request", err)
		if errors.Is(err, wire.ErrForeign) {
			return err
		}
		return errors.Join(err, c.reply(header, refuse("%v", err)))
	}

	if size := int64(header.Length); size > smallMessage {
		if !c.buffered.TryAcquire(size) {
			if err := c.receive(header.Length, func() error { _, err := c.in.Discard(header.Length); return err }); err != nil {
				return err
			}
			return c.reply(header, refuse("the sidecar is busy with other large requests"))
		}
		defer c.buffered.Release(size)
	}
	body := make([]byte, header.Length)
	if err := c.receive(header.Length, func() error { _, err := io.ReadFull(c.in, body); return err }); err != nil {
		return err
	}

	response := c.answer(ctx, header.Op, body, arrived)
	if header.Op == wire.OpEstimate {
		c.count(func(stats *Stats) {
			stats.Estimates++
			stats.Estimating += time.Since(arrived)
		})
	}
	return c.reply(header, response)
}

// receive limits the time of a read, so that half a request holds no memory for long.
func (c *connection) receive(length int, read func() error) error {
	if length <= c.in.Buffered() {
		return read()
	}
	if err := c.conn.SetReadDeadline(time.Now().Add(transferTime)); err != nil {
		return err
	}
	return errors.Join(read(), c.conn.SetReadDeadline(time.Time{}))
}

func (c *connection) reply(header wire.Header, response *wire.Response) error {
	c.count(func(stats *Stats) {
		stats.Requests++
		if response.Refusal != "" {
			stats.Refusals++
		}
	})
	message := wire.AppendResponse(c.out[:0], header, response)
	if cap(message) <= smallMessage {
		c.out = message
	}
	if err := c.conn.SetWriteDeadline(time.Now().Add(transferTime)); err != nil {
		return err
	}
	_, err := c.conn.Write(message)
	return err
}

// answer waits for the request's turn, then runs the handler within what is left of its budget.
func (c *connection) answer(ctx context.Context, op wire.Op, body []byte, arrived time.Time) *wire.Response {
	switch op {
	case wire.OpStatus: // must get through when the workers are stuck
	case wire.OpSync, wire.OpVerify:
		if !c.waiters.TryAcquire(1) {
			return refuse("%d calls of sync and verify are in progress already", maxWaiters)
		}
		defer c.waiters.Release(1)
		var stop func()
		ctx, stop = c.untilHangUp(ctx)
		defer stop()
	default:
		// No deadline here: a refusal just in time would cost the backend its whole timeout on
		// every query, and silence costs it one.
		if c.workers.Acquire(ctx, 1) != nil {
			return refuse("the sidecar is shutting down")
		}
		defer c.workers.Release(1)
	}

	request, err := wire.DecodeRequest(op, body)
	if err != nil {
		c.warn("cannot read a request", err)
		return refuse("%v", err)
	}
	if serves := c.serves.Load(); request.System != serves.System {
		return refuse("this sidecar serves another cluster: give each its own address")
	} else if request.Database != serves.Database {
		return refuse("this sidecar serves another database: give each its own address")
	}

	// The answer needs some of the budget to travel back.
	limited := &lazyDeadline{Context: ctx, at: arrived.Add(request.Budget - min(request.Budget/5, 100*time.Millisecond))}
	defer limited.release()
	response := refuse("the sidecar had no time for the request")
	if limited.Err() == nil {
		response = c.call(limited, request)
	}
	if time.Since(arrived) > request.Budget {
		c.count(func(stats *Stats) { stats.Late++ })
	}
	return response
}

// untilHangUp derives a context that ends when the backend stops waiting. Call stop before reading again.
func (c *connection) untilHangUp(ctx context.Context) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer cancel()
		_, _ = c.in.Peek(1) // a waiting backend sends nothing
	}()
	return ctx, func() {
		// These fail only on a closed connection, which ends the Peek as well.
		_ = c.conn.SetReadDeadline(time.Now())
		<-done
		_ = c.conn.SetReadDeadline(time.Time{})
	}
}

func (c *connection) call(ctx context.Context, request *wire.Request) (response *wire.Response) {
	defer func() {
		if cause := recover(); cause != nil {
			c.count(func(stats *Stats) { stats.Panics++ })
			c.warn("a request hit a bug", fmt.Errorf("%v\n%s", cause, debug.Stack()))
			response = refuse("the request hit a bug in the sidecar: see its log")
		}
	}()
	response = c.handle(ctx, request)
	if response == nil {
		return refuse("the sidecar gave no answer")
	}
	return response
}

func refuse(format string, args ...any) *wire.Response {
	return &wire.Response{Refusal: fmt.Sprintf(format, args...)}
}
