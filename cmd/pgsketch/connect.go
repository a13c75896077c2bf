package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/dbconn"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/status"
)

const defaultConnectTimeout = 10 * time.Second

// database holds the flags of a command that connects.
type database struct{ flag, host, port, user string }

// psqlFlags have variables of libpq's. PGSKETCH_PORT is also what Kubernetes sets for a service named pgsketch.
var psqlFlags = []string{"host", "port", "username"}

func addDatabaseFlag(cmd *cobra.Command) *database {
	d, flags := &database{}, cmd.Flags()
	flags.StringVarP(&d.flag, "dsn", "d", "", "connection `string`, URL or database name (default: the PG* variables)")
	flags.StringVar(&d.host, "host", "", "the server's `host` or socket directory; also -h HOST")
	flags.StringVarP(&d.port, "port", "p", "", "the server's `port`")
	flags.StringVarP(&d.user, "username", "U", "", "the `role` to connect as")
	flags.SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		return pflag.NormalizedName(cmp.Or(map[string]string{"dbname": "dsn", "user": "username"}[name], name))
	})
	return d
}

// spellHostFlag makes -h mean --host where a value follows, as in psql. On its own it still asks for help.
func spellHostFlag(root *cobra.Command, args []string) []string {
	args = slices.Clone(args)
	for i, arg := range args {
		if arg == "--" {
			break
		}
		glued := strings.HasPrefix(arg, "-h") && len(arg) > 2 && arg != "-help"
		if !glued && (arg != "-h" || i+1 == len(args) || strings.HasPrefix(args[i+1], "-")) {
			continue
		}
		if cmd, _, err := root.Find(args[:i]); err != nil || cmd.Flags().Lookup("host") == nil {
			continue
		}
		args[i] = "--host"
		if glued {
			args[i] += "=" + arg[2:]
		}
	}
	return args
}

// dsn takes a bare word for a database's name, as psql does.
func (d *database) dsn() string {
	dsn := d.flag
	if dsn != "" && !strings.Contains(dsn, "=") && !strings.Contains(dsn, "://") {
		dsn = dbconn.Override("", "dbname", dsn)
	}
	for _, setting := range [][2]string{{"host", d.host}, {"port", d.port}, {"user", d.user}} {
		if setting[1] != "" {
			dsn = dbconn.Override(dsn, setting[0], setting[1])
		}
	}
	return dsn
}

func (d *database) config() (*pgx.ConnConfig, error) {
	config, err := dbconn.Parse(d.dsn())
	if err != nil {
		return nil, usageError{err}
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = defaultConnectTimeout
	}
	// Ctrl-C must stop the query on the server too.
	config.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.CancelRequestContextWatcherHandler{Conn: conn, DeadlineDelay: 2 * time.Second}
	}
	return config, nil
}

// with calls use on a new connection.
func (d *database) with(ctx context.Context, use func(*pgx.Conn) error) error {
	config, err := d.config()
	if err != nil {
		return err
	}
	conn, err := dbconn.Connect(ctx, config)
	if err != nil {
		return fmt.Errorf("%w\nSay where to connect with -h, -p, -U and -d, or with PGHOST, PGPORT, PGUSER and PGDATABASE", err)
	}
	defer conn.Close(ctx)
	return use(conn)
}

// withExtension is with, for the commands that need init to have run.
func (d *database) withExtension(ctx context.Context, use func(*pgx.Conn) error) error {
	return d.with(ctx, func(conn *pgx.Conn) error {
		if err := status.RequireExtension(ctx, conn); err != nil {
			return err
		}
		return use(conn)
	})
}

// notifier returns a function that tells the user something, apart from the command's result.
func notifier(cmd *cobra.Command) func(string) {
	return func(text string) { fmt.Fprintln(cmd.ErrOrStderr(), text) }
}
