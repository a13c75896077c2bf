package main

import (
	"fmt"
	"io"
	"log/slog"
	"math/bits"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sidecar"
	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/state/standing"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

func newRunCommand() *cobra.Command {
	config := sidecar.Config{Version: buildVersion()}
	var logLevel, logFormat string
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the sidecar",
		Long: `Run the sidecar for one database: scan the followed tables, keep up with the WAL, and answer the
extension. It takes its socket and tables from what init stored, and reconnects by itself.

SIGINT and SIGTERM make it write a checkpoint and exit with 0. Its replication slot stays, and retains
WAL until the sidecar runs again or "pgsketch drop" removes it.`,
		Args: cobra.NoArgs,
	}
	db, limits, flags := addDatabaseFlag(cmd), addLimitFlags(cmd), cmd.Flags()
	addStateDirFlag(cmd, &config.StateDir)
	flags.Var((*display.Quantity)(&config.Width), "width", "the most `counters` in a row of a sketch, a power of two such as 64Ki (default 65536)")
	flags.DurationVar(&config.PurgeAfter, "purge-after", time.Hour, "the longest `time` that a deleted value stays in memory and in the state directory")
	flags.BoolVar(&config.NoIndexReads, "no-index-reads", false, "do not read the rows of rare values from the server while a statement is planned")
	flags.StringVar(&config.MetricsAddr, "metrics", "", "serve /metrics and /healthz on this `[host:]port`; the host defaults to loopback")
	flags.StringVar(&config.Server.Listen, "listen", "", "also answer servers on other hosts at this `host:port`; needs the three --tls flags")
	flags.StringVar(&config.Server.TLSCert, "tls-cert", "", "PEM `file` of the sidecar's certificate")
	flags.StringVar(&config.Server.TLSKey, "tls-key", "", "PEM `file` of its private key")
	flags.StringVar(&config.Server.TLSClientCA, "tls-client-ca", "", "PEM `file` of the authority that signs the servers' certificates")
	flags.StringVar(&logLevel, "log-level", "info", "`level`: debug, info, warn or error")
	flags.StringVar(&logFormat, "log-format", "text", "`format`: text or json")

	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if err := limits.check(); err != nil {
			return err
		}
		if w := config.Width; w != 0 && (w < standing.MinWidth || w > convsketch.MaxWidth || bits.OnesCount(uint(w)) != 1) {
			return usageError{fmt.Errorf("--width %d is not a power of two from %d to %d", w, standing.MinWidth, convsketch.MaxWidth)}
		}
		if config.PurgeAfter < time.Second {
			return usageError{fmt.Errorf("--purge-after %s is less than a second: give a time such as 10m or 24h", config.PurgeAfter)}
		}
		if config.Logger, err = newLogger(cmd.ErrOrStderr(), logLevel, logFormat); err != nil {
			return usageError{err}
		}
		if err := config.Server.Check(); err != nil {
			return usageError{err}
		}
		if _, err := db.config(); err != nil {
			return err
		}
		config.DSN, config.Memory, config.KeepRows = db.dsn(), int64(limits.memory), int(limits.keepRows)
		config.Server.Logger = config.Logger
		return sidecar.Run(cmd.Context(), config)
	}
	return cmd
}

func addStateDirFlag(cmd *cobra.Command, dir *string) {
	cmd.Flags().StringVar(dir, "state-dir", "", "`directory` of the sidecar's checkpoints (default: one for each database under ~/.local/state/pgsketch)")
	_ = cmd.MarkFlagDirname("state-dir")
}

func newLogger(w io.Writer, levelName, format string) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(levelName)) != nil {
		return nil, fmt.Errorf("--log-level %s is not one of debug, info, warn, error", levelName)
	}
	switch options := (&slog.HandlerOptions{Level: level}); format {
	case "text":
		return slog.New(slog.NewTextHandler(w, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, options)), nil
	}
	return nil, fmt.Errorf("--log-format %s is neither text nor json", format)
}
