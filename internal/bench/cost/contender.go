package cost

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strconv"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/bench/rig"
	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
)

// contender is a cluster of its own, since a slot decodes the WAL of every database.
type contender struct {
	name      string
	followed  bool
	discarded bool // its slot is read, but by no sidecar
	initFlags []string
	shop      bool // it has the shop's tables, and not pgbench's
	scale     int

	server    *rig.Server
	db        *rig.Database
	discarder *discarder
}

// withContenders starts the contenders, runs work, and removes them.
func withContenders(ctx context.Context, options PgbenchOptions, contenders []*contender, work func() error) (err error) {
	defer func() {
		for _, c := range contenders {
			if c.discarder != nil {
				c.discarder.stop()
			}
			if c.server != nil {
				err = errors.Join(err, c.server.Close())
			}
		}
	}()
	for _, c := range contenders {
		fmt.Fprintf(options.Log, "Setting up %s\n", c.name)
		if err := c.start(ctx, options); err != nil {
			return err
		}
	}
	return work()
}

func (c *contender) start(ctx context.Context, options PgbenchOptions) (err error) {
	// No checkpoint falls within the run, so full-page images do not blur the WAL's size.
	settings := map[string]string{"wal_level": "replica", "shared_buffers": "512MB", "checkpoint_timeout": "1d", "max_wal_size": "100GB"}
	if c.followed || c.discarded {
		settings["wal_level"] = "logical"
	}
	c.server, err = rig.Start(ctx, rig.Options{Binary: options.Binary,
		Cluster: cluster.Options{PGConfig: options.PGConfig, NoExtension: !c.followed, Settings: settings}}, 1)
	if err != nil {
		return err
	}
	if c.db, err = c.server.Create(ctx, nil); err != nil {
		return err
	}
	if err := c.load(ctx); err != nil {
		return err
	}
	if c.discarded {
		return c.db.With(ctx, func(conn *pgx.Conn) (err error) {
			c.discarder, err = discard(ctx, conn)
			return err
		})
	} else if !c.followed {
		return nil
	}
	if err := c.db.Init(ctx, nil, c.initFlags...); err != nil {
		return err
	}
	_, err = c.db.Follow(ctx)
	return err
}

func (c *contender) load(ctx context.Context) error {
	if !c.shop {
		_, err := c.pgbench(ctx, "--initialize", "--quiet", "--scale", strconv.Itoa(c.scale))
		return err
	}
	schema, err := shop.ReadFile("shop/schema.sql")
	if err != nil {
		return err
	}
	return c.db.With(ctx, func(conn *pgx.Conn) error {
		if err := rig.Set(ctx, conn, "bench.scale", strconv.Itoa(c.scale)); err != nil {
			return err
		}
		if _, err := conn.Exec(ctx, string(schema)); err != nil {
			return err
		}
		_, err := conn.Exec(ctx, "VACUUM ANALYZE")
		return err
	})
}

func (c *contender) pgbench(ctx context.Context, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(ctx, c.server.Cluster.Installation.Program("pgbench"), append(args, c.db.DSN)...)
	cmd.Env = c.server.Cluster.Env("postgres")
	out, err := cmd.CombinedOutput()
	if err != nil {
		return nil, errors.Join(ctx.Err(), fmt.Errorf("pgbench: %w\n%s", err, out))
	}
	return out, nil
}

var pgbenchFigures = regexp.MustCompile(`(?s)actually processed: (\d+).*\ntps = ([\d.]+)`)

// measure returns transactions a second and WAL bytes a transaction. It then lets the sidecar catch
// up, which would otherwise take processor time from the next server's turn.
func (c *contender) measure(ctx context.Context, args []string) (rate, wal float64, err error) {
	err = c.db.With(ctx, func(conn *pgx.Conn) error {
		var start string
		if err := conn.QueryRow(ctx, "SELECT pg_current_wal_insert_lsn()::text").Scan(&start); err != nil {
			return err
		}
		out, err := c.pgbench(ctx, args...)
		if err != nil {
			return err
		}
		figures := pgbenchFigures.FindSubmatch(out)
		if figures == nil {
			return fmt.Errorf("pgbench printed no rate:\n%s", out)
		}
		return conn.QueryRow(ctx, "SELECT $1::float8, (pg_current_wal_insert_lsn() - $2::pg_lsn)::float8 / $3::float8",
			string(figures[2]), start, string(figures[1])).Scan(&rate, &wal)
	})
	if err == nil && c.followed {
		err = c.db.Settle(ctx)
	} else if err == nil && c.discarded {
		err = c.db.With(ctx, func(conn *pgx.Conn) error { return c.discarder.catchUp(ctx, conn) })
	}
	return rate, wal, err
}
