package main

import (
	"encoding/json"
	"io"
	"os"

	"github.com/spf13/cobra"

	joblight "github.com/pgsketch/pgsketch/benchmarks/job-light"
	"github.com/pgsketch/pgsketch/internal/bench/cost"
)

func newBenchPgbenchCommand() *cobra.Command {
	var options cost.PgbenchOptions
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "pgbench",
		Short: "Measure what pgsketch costs pgbench, in throughput and WAL",
		Long: `Run pgbench's own scripts, and short joins over a generated shop, in turn on throwaway clusters: stock,
and with the extension and a sidecar. Read-write pgbench also runs with REPLICA IDENTITY FULL, and with a
slot whose messages are discarded. The sidecars and pgbench share this host's processors with the servers.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := requirePositive(cmd, "scale", "clients", "rounds"); err != nil {
				return err
			}
			if err := cost.CheckScripts(options.Scripts); err != nil {
				return usageError{err}
			}
			if options.Binary, err = os.Executable(); err != nil {
				return err
			}
			options.Log = cmd.ErrOrStderr()
			result, err := cost.RunPgbench(cmd.Context(), options)
			if err != nil {
				return err
			}
			return printCost(cmd, result, asJSON)
		},
	}
	addBenchPGConfigFlag(cmd, &options.PGConfig)
	cmd.Flags().IntVar(&options.Scale, "scale", 10, "pgbench's scale factor")
	cmd.Flags().StringSliceVar(&options.Scripts, "scripts", cost.ScriptNames(), "the scripts to run")
	cmd.Flags().IntVar(&options.Clients, "clients", 4, "number of pgbench clients")
	cmd.Flags().IntVar(&options.Rounds, "rounds", 20, "one-second runs of each script on each server")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func newBenchScaleCommand() *cobra.Command {
	const growth, seed = 10, 1
	var options cost.ScaleOptions
	var from, pgConfig string
	var titles int
	small := limits{memory: 128 << 20}
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "scale --from DIR",
		Short: "Measure memory, planning time and snapshot time at ten times the data",
		Long: `Follow generated JOB-light data of two sizes with one row cap, and compare the sidecar's memory,
planning time and snapshot time. Then follow the larger one under a small --memory.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := requirePositive(cmd, "titles", "keep-rows", "rounds"); err != nil {
				return err
			}
			if err := small.check(); err != nil {
				return err
			}
			if options.Small, err = joblight.OpenGenerated(from, titles, seed); err != nil {
				return err
			}
			if options.Large, err = joblight.OpenGenerated(from, growth*titles, seed); err != nil {
				return err
			}
			if options.Server, err = benchServer("", pgConfig); err != nil {
				return err
			}
			options.Memory, options.Log = int64(small.memory), cmd.ErrOrStderr()
			result, err := cost.RunScale(cmd.Context(), options)
			if err != nil {
				return err
			}
			return printCost(cmd, result, asJSON)
		},
	}
	addBenchFromFlag(cmd, &from)
	addBenchPGConfigFlag(cmd, &pgConfig)
	cmd.Flags().IntVar(&titles, "titles", 40_000, "size of the smaller data set, which has about 25 rows a title")
	cmd.Flags().IntVar(&options.KeepRows, "keep-rows", 20_000, "row cap at both sizes")
	cmd.Flags().Var(&small.memory, "memory", "a limit too small for all the rows of the larger data set")
	cmd.Flags().IntVar(&options.Rounds, "rounds", 3, "measurements at each size, of which the best times count")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func printCost(cmd *cobra.Command, result interface{ Print(io.Writer) }, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(result)
	}
	result.Print(cmd.OutOrStdout())
	return nil
}
