// Package sidecar is the process that pgsketch run starts: it keeps a synopsis of one database
// current from the WAL, and answers the extension from it.
//
// A sidecar lives through many sessions, each a period of being connected. A session has three
// goroutines. The applier consumes the stream and is the only one to change the store's rows; the
// others hand it tasks. The poller watches the catalog and the end of the WAL. The builder scans
// snapshots. These hold throughout:
//
//  1. A table that is served reflects exactly the transactions before the stream's position.
//  2. A build is installed only between transactions, once the stream has passed its snapshot and it
//     has been given every change that committed since.
//  3. No position is acknowledged that is later than the checkpoint on disk, while there is one.
//  4. Whatever cannot be proved to continue the state, be it a slot, a server or a table's shape,
//     makes that state stale.
package sidecar

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/checkpoint"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/indexread"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/metrics"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqlstate"
	"github.com/pgsketch/pgsketch/internal/protocol/server"
	"github.com/pgsketch/pgsketch/planner"
	"github.com/pgsketch/pgsketch/replication"
	"github.com/pgsketch/pgsketch/synopsis"
)

const (
	publication       = "pgsketch"
	defaultMemory     = 1 << 30
	defaultPurgeAfter = time.Hour
	// seed is fixed so that equal data gives equal estimates, and so equal plans, on every sidecar.
	seed = 1
)

// Config holds what the command line decides. The rest is read from the database.
type Config struct {
	// DSN is a libpq connection string. What it leaves out comes from the environment.
	DSN string
	// StateDir holds the checkpoints. If empty, it is a directory for this user and database.
	StateDir string
	// Memory bounds the process, in bytes.
	Memory          int64
	KeepRows, Width int
	// NoIndexReads leaves rare values to the samples.
	NoIndexReads bool
	// PurgeAfter is the longest that a deleted value stays in memory and in the state directory.
	PurgeAfter time.Duration
	Server     server.Config
	// MetricsAddr, if not empty, is where metrics are served.
	MetricsAddr string
	Version     string
	Logger      *slog.Logger
}

// sidecar is what outlives a session.
type sidecar struct {
	config    Config
	log       *slog.Logger
	connector *connector
	site      site
	store     *synopsis.Store
	planner   *planner.Planner
	indexes   *indexread.Reader
	server    *server.Server

	tracker     *lagTracker
	serving     atomic.Bool // a checkpoint is not served until the catalog has been compared with it
	catalog     atomic.Pointer[catalogState]
	waiters     atomic.Int32           // requests that wait for builds, which are then not slowed down
	buildNote   atomic.Pointer[string] // why builds cannot start
	retainedWAL atomic.Int64
	history     history

	// These belong to the applier during a session, and to follow between sessions.
	checkpointer *checkpointer
	position     replication.Position // zero while there is no state to continue
	distrust     error                // why the slot must not be read again

	// These change only between sessions.
	sender uint32 // the process ID of our last WAL sender
	origin replication.Origin
}

// Run follows the database until ctx ends, then writes a checkpoint and returns nil. It also returns
// nil once pgsketch is dropped from the database. It fails only for what stops it from starting;
// after that it keeps trying. It sets the Go runtime's memory limit.
func Run(ctx context.Context, config Config) error {
	config.Logger = cmp.Or(config.Logger, slog.Default())
	config.Server.Logger = cmp.Or(config.Server.Logger, config.Logger)
	config.Memory = cmp.Or(config.Memory, defaultMemory)
	config.PurgeAfter = cmp.Or(config.PurgeAfter, defaultPurgeAfter)
	if err := config.Server.Check(); err != nil {
		return err
	}
	connector, err := newConnector(config.DSN)
	if err != nil {
		return err
	}
	// The runtime does not count the program's own code.
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(config.Memory - min(config.Memory/4, 24<<20)))

	// A state directory with a checkpoint shows that these settings have worked before.
	for proven := checkpoint.Exists(config.StateDir); ; proven = true {
		s := newSidecar(config, connector)
		switch err := s.run(ctx, proven); {
		case errors.Is(err, errMoved):
			s.log.Warn("starting afresh", "reason", err)
		case errors.Is(err, errDropped):
			s.log.Info("pgsketch was dropped from the database; removed the slot and the checkpoint")
			return nil
		case ctx.Err() != nil:
			s.log.Info("stopped")
			return nil
		default:
			return err
		}
	}
}

func newSidecar(config Config, connector *connector) *sidecar {
	s := &sidecar{config: config, log: config.Logger, connector: connector, tracker: newLagTracker()}
	s.store = synopsis.New(synopsis.Options{
		Memory: config.Memory, KeepRows: config.KeepRows, Width: config.Width, Seed: seed, Logger: config.Logger,
	})
	s.planner = planner.New(s.store, s.tracker.lag)
	s.indexes = indexread.New(connector.config, config.Logger)
	if !config.NoIndexReads {
		s.planner.SetFetcher(s.indexes)
	}
	s.catalog.Store(&catalogState{})
	return s
}

func (s *sidecar) run(ctx context.Context, proven bool) error {
	defer s.indexes.Disconnect()
	var endpoint *metrics.Endpoint
	if s.config.MetricsAddr != "" {
		var err error
		if endpoint, err = metrics.Listen(s.config.MetricsAddr); err != nil {
			return err
		}
		defer endpoint.Close()
	}
	if err := s.start(ctx, proven); err != nil {
		return err
	}
	defer s.checkpointer.dir.Close()
	s.log.Info("started", "version", s.config.Version, "socket", s.server.Address(), "state_dir", s.checkpointer.dir.Path())

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.server.Serve(ctx, s.answer) })
	group.Go(func() error { return s.follow(ctx) })
	if endpoint != nil {
		s.log.Info("serving metrics", "address", endpoint.Address())
		group.Go(func() error { return endpoint.Serve(ctx, s.measure, s.statementTotals) })
	}
	return group.Wait()
}

// start waits a little for a server that is not there, or for ever if it has been there before.
func (s *sidecar) start(ctx context.Context, proven bool) error {
	const patience = 5 * time.Second
	retry := retrier{log: s.log, message: "cannot reach the server; retrying"}
	for began := time.Now(); ; {
		err := s.connector.with(ctx, func(conn *pgx.Conn) error { return s.open(ctx, conn) })
		expired := !proven && !sqlstate.Is(err, sqlstate.CannotConnectNow) && time.Since(began) > patience
		if err == nil || !isTransient(err) || expired || !retry.after(ctx, err) {
			return err
		}
	}
}

// open claims the state directory and the socket.
func (s *sidecar) open(ctx context.Context, conn *pgx.Conn) (err error) {
	if s.site, err = readSite(ctx, conn); err != nil {
		return err
	}
	dir, err := s.site.openStateDir(s.config.StateDir)
	if err != nil {
		return err
	}
	if s.server, err = server.Listen(ctx, conn, s.config.Server); err != nil {
		dir.Close()
		return err
	}
	if path, err := filepath.Abs(dir.Path()); err == nil && !strings.HasPrefix(s.server.Address(), path+"/") {
		dir.Restrict() // unless the server must pass through it
	}
	s.checkpointer = &checkpointer{dir: dir, store: s.store, log: s.log, tracker: s.tracker, config: &s.config}
	return nil
}

// follow runs one session after another.
func (s *sidecar) follow(ctx context.Context) error {
	// A sender that lost its sidecar keeps the slot until its timeout.
	const slotPatience = 15 * time.Second
	defer func() { s.checkpointer.flush(s.position) }()
	retry := retrier{log: s.log, message: "not streaming; retrying"}
	for began, hasStreamed := time.Now(), false; ; {
		streamed, err := s.runSession(ctx)
		s.tracker.setDetail(err.Error())
		hasStreamed = hasStreamed || streamed
		if streamed && isTransient(err) {
			retry.reset()
		}
		mayPass := isTransient(err) || errors.Is(err, errSlotInUse) && time.Since(began) < slotPatience
		if errors.Is(err, errMoved) || errors.Is(err, errDropped) || !hasStreamed && !mayPass || !retry.after(ctx, err) {
			return err
		}
	}
}
