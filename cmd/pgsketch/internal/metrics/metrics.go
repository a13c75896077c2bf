// Package metrics serves the sidecar's state over HTTP: /metrics for Prometheus, and /healthz.
package metrics

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/indexread"
	"github.com/pgsketch/pgsketch/internal/protocol/server"
	"github.com/pgsketch/pgsketch/internal/protocol/wire"
)

// Snapshot is the sidecar's state at one scrape.
type Snapshot struct {
	Status      wire.Status
	Server      server.Stats
	RetainedWAL int64 // bytes
	// CacheHits, Abstentions and Plans are the estimator's counts.
	CacheHits, Abstentions, Plans uint64
	// Joins counts the estimated ones by source.
	Joins      map[string]uint64
	IndexReads indexread.Stats
	// TableNames labels Status.Tables. A table without a name is labelled by its OID.
	TableNames map[uint32]string
}

// Endpoint is an open HTTP port.
type Endpoint struct{ listener net.Listener }

// Listen opens HOST:PORT. With the host left out it listens on loopback.
func Listen(address string) (*Endpoint, error) {
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, fmt.Errorf("--metrics needs PORT or HOST:PORT: %w", err)
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port))
	if err != nil {
		return nil, fmt.Errorf("--metrics needs a free PORT or HOST:PORT: %w", err)
	}
	return &Endpoint{listener}, nil
}

// Address returns the HOST:PORT in use.
func (e *Endpoint) Address() string { return e.listener.Addr().String() }

// Close frees the port. It is needed only if Serve is never called.
func (e *Endpoint) Close() { e.listener.Close() }

// Serve answers until ctx ends. It calls snapshot concurrently, once for each request.
func (e *Endpoint) Serve(ctx context.Context, snapshot func() Snapshot, statements func(context.Context) ([]VerdictTotals, error)) error {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(snapshot), &statementCollector{read: statements}, collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		// The cause stays in the log and in pgsketch.sidecar(): this port has no authentication.
		if !snapshot().Status.Streaming {
			http.Error(w, "not streaming", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	})

	httpServer := &http.Server{Handler: mux, ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 5 * time.Minute}
	defer context.AfterFunc(ctx, func() { httpServer.Close() })()
	if err := httpServer.Serve(e.listener); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serve metrics: %w", err)
	}
	return nil
}
