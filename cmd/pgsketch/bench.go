package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/internal/bench/rig"
	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
)

func newBenchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Run a benchmark",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(
		newBenchStatsCommand(),
		newBenchJobLightCommand(),
		newBenchSketchesCommand(),
		newBenchPgbenchCommand(),
		newBenchScaleCommand(),
	)
	return cmd
}

func addBenchFromFlag(cmd *cobra.Command, from *string) {
	cmd.Flags().StringVar(from, "from", "", "`directory` of a clone of github.com/Nathaniel-Han/End-to-End-CardEst-Benchmark")
	_ = cmd.MarkFlagRequired("from")
}

func addBenchPGConfigFlag(cmd *cobra.Command, pgConfig *string) {
	cmd.Flags().StringVar(pgConfig, "pg-config", "", "`path` of pg_config for the throwaway cluster (default $PG_CONFIG, or the newest installed)")
}

// benchServer describes the server at dsn, or else a throwaway one that holds STATS several times over.
func benchServer(dsn, pgConfig string) (rig.Options, error) {
	binary, err := os.Executable()
	settings := map[string]string{"shared_buffers": "1GB", "max_wal_size": "4GB", "autovacuum": "off"}
	return rig.Options{Binary: binary, DSN: dsn, Cluster: cluster.Options{PGConfig: pgConfig, Settings: settings}}, err
}

// requirePositive checks the named integer flags.
func requirePositive(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if value, _ := cmd.Flags().GetInt(name); value <= 0 {
			return usageError{fmt.Errorf("--%s must be at least 1", name)}
		}
	}
	return nil
}
