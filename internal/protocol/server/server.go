// Package server accepts the extension's connections and passes its requests to a Handler.
//
// Each backend keeps one connection and has one request on it at a time. A backend whose request
// times out asks nothing more until the late answer arrives, so an overloaded or stuck sidecar sheds
// its load simply by not answering.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/semaphore"

	"github.com/pgsketch/pgsketch/internal/protocol/site"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
)

const (
	maxConnections = 8192
	maxHandshakes  = 256      // TCP peers that have yet to prove who they are
	maxWaiters     = 64       // sync and verify requests in progress
	maxBuffered    = 32 << 20 // bytes of large requests in progress
	smallMessage   = 8 << 10  // a request up to this size is not counted in maxBuffered
	// requestsPerCore may be in the handler. The planner runs one long estimate on each core, and lookups must get
	// past those that wait for their turn.
	requestsPerCore = 16
	transferTime    = 10 * time.Second
	warnInterval    = 10 * time.Second
)

// Handler answers a request before ctx ends. It is called concurrently, and may keep the request.
type Handler func(ctx context.Context, r *wire.Request) *wire.Response

// Stats counts a server's work since it started.
type Stats struct {
	Connections int    // open now
	Rejected    uint64 // connections turned away
	Requests    uint64
	Refusals    uint64
	Late        uint64        // requests that outlasted their budget
	Panics      uint64        // in the handler
	Estimates   uint64        // requests for estimates
	Estimating  time.Duration // spent on those, queueing included
}

// Server serves one database.
type Server struct {
	log    *slog.Logger
	serves atomic.Pointer[site.Identity]
	socket *socketListener // nil for a sidecar on another host
	tcp    net.Listener    // nil unless Config.Listen is set

	connections, handshakes, workers, waiters, buffered *semaphore.Weighted
	running                                             sync.WaitGroup

	mu       sync.Mutex
	stats    Stats
	lastWarn time.Time
}

// Listen opens the socket that the database of conn asks for, and the TCP port that cfg does.
func Listen(ctx context.Context, conn *pgx.Conn, cfg Config) (*Server, error) {
	at, err := site.Read(ctx, conn)
	if err != nil {
		return nil, err
	}
	return listen(at, cfg)
}

func listen(at site.Site, cfg Config) (*Server, error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	address := cmp.Or(at.Address, at.DefaultSocket())
	if err := CheckAddress(address); err != nil {
		return nil, err
	}
	if !isPath(address) && cfg.Listen == "" {
		return nil, fmt.Errorf("the database expects its sidecar at %s: give --listen, --tls-cert, --tls-key and --tls-client-ca", address)
	}
	s := &Server{
		log:         cmp.Or(cfg.Logger, slog.Default()),
		connections: semaphore.NewWeighted(maxConnections),
		handshakes:  semaphore.NewWeighted(maxHandshakes),
		workers:     semaphore.NewWeighted(int64(requestsPerCore * runtime.GOMAXPROCS(0))),
		waiters:     semaphore.NewWeighted(maxWaiters),
		buffered:    semaphore.NewWeighted(maxBuffered),
	}
	s.serves.Store(&at.Identity)

	var err error
	if isPath(address) {
		if err = makeDirectory(filepath.Dir(address)); err == nil {
			s.socket, err = listenSocket(address, at.UID)
		}
		if err != nil {
			return nil, fmt.Errorf("cannot listen on %s: %w (pgsketch init --socket PATH chooses another)", address, err)
		}
	}
	if cfg.Listen != "" {
		reload := func(*tls.ClientHelloInfo) (*tls.Config, error) { return cfg.loadTLS() }
		if s.tcp, err = tls.Listen("tcp", cfg.Listen, &tls.Config{GetConfigForClient: reload}); err != nil {
			s.Close()
			return nil, fmt.Errorf("--listen: %w", err)
		}
	}
	return s, nil
}

// Announce tells the database where the server listens. Call it after every reconnection: the database may have
// been replaced.
func (s *Server) Announce(ctx context.Context, conn *pgx.Conn) error {
	at, err := site.Read(ctx, conn)
	if err != nil {
		return err
	}
	s.serves.Store(&at.Identity)
	return site.Announce(ctx, conn, s.Address())
}

// Address returns the path of the Unix socket, or without one the TCP address.
func (s *Server) Address() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.socket != nil {
		return s.socket.path
	}
	return s.tcp.Addr().String()
}

// Stats returns the counts so far.
func (s *Server) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stats
}

// Close stops listening. It is needed only if Serve is never called.
func (s *Server) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.socket != nil {
		s.socket.Close()
	}
	if s.tcp != nil {
		s.tcp.Close()
	}
}

// Serve answers requests until ctx ends, then closes every connection and waits for the handlers.
func (s *Server) Serve(ctx context.Context, handle Handler) error {
	defer s.running.Wait()
	defer s.Close()
	if s.tcp != nil {
		s.accept(ctx, s.tcp, handle)
	}
	if s.socket != nil {
		s.accept(ctx, s.socket, handle)
	}
	for tick := time.Tick(time.Second); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-tick:
			if s.socket != nil && s.socket.removed() {
				s.restoreSocket(ctx, handle)
			}
		}
	}
}

// restoreSocket makes no directory: it may be the stopped server's, which could not start in one of ours.
func (s *Server) restoreSocket(ctx context.Context, handle Handler) {
	s.socket.Close()
	socket, err := listenSocket(s.socket.path, s.serves.Load().UID)
	if err != nil {
		s.warn("the socket was removed and cannot be made again", err)
		return
	}
	s.mu.Lock()
	s.socket = socket
	s.mu.Unlock()
	s.accept(ctx, socket, handle)
}

// accept serves a listener in the background until it is closed.
func (s *Server) accept(ctx context.Context, listener net.Listener, handle Handler) {
	s.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil { // out of descriptors, which passes
				s.warn("cannot accept a connection", err)
				time.Sleep(100 * time.Millisecond)
				continue
			}
			s.running.Go(func() { s.converse(ctx, conn, handle) })
		}
	})
}

func (s *Server) count(update func(*Stats)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	update(&s.stats)
}

// warn logs at a limited rate, since every query of every backend may have the same trouble.
func (s *Server) warn(message string, err error) {
	s.mu.Lock()
	due := time.Since(s.lastWarn) >= warnInterval
	if due {
		s.lastWarn = time.Now()
	}
	s.mu.Unlock()
	if due {
		s.log.Warn(message, "error", err)
	}
}
