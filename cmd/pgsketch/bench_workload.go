package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	joblight "github.com/pgsketch/pgsketch/benchmarks/job-light"
	statsceb "github.com/pgsketch/pgsketch/benchmarks/stats-ceb"
	"github.com/pgsketch/pgsketch/internal/bench"
	"github.com/pgsketch/pgsketch/internal/bench/report"
	"github.com/pgsketch/pgsketch/internal/bench/workload"
)

// With --quick, every quickStride-th query is executed, for at most quickTimeLimit.
const (
	quickStride    = 4
	quickTimeLimit = 10 * time.Second
)

const workloadHelp = `

It reports q-error over all sub-plans, planning time, and plan plus run time, for these arms:
  stock      PostgreSQL's own estimates (always run)
  true-rows  true counts injected as rows only, as in published work
  true-full  true counts injected as pgsketch injects its own, which is its ceiling
  pgsketch   the default settings
  sampled    tables over the row cap (--keep-rows)
  sketches   no kept rows, every query tracked

It runs on a throwaway cluster. With --dsn it creates scratch databases on that server, which must be
on this host, and drops them afterwards; it writes to no other database.`

func newBenchStatsCommand() *cobra.Command {
	var flags workloadFlags
	cmd := &cobra.Command{
		Use:   "stats-ceb --from DIR",
		Short: "Run the STATS-CEB benchmark",
		Long:  "Run the 146 queries of STATS-CEB." + workloadHelp,
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			benchmark, err := statsceb.Open(flags.from)
			if err != nil {
				return err
			}
			return flags.run(cmd, benchmark)
		},
	}
	flags.register(cmd)
	return cmd
}

func newBenchJobLightCommand() *cobra.Command {
	var flags workloadFlags
	var imdb string
	var titles int
	var seed uint64
	cmd := &cobra.Command{
		Use:   "job-light --from DIR [--imdb DIR]",
		Short: "Run the JOB-light benchmark",
		Long:  "Run the 70 queries of JOB-light, on the IMDB files or else on generated data of their shape." + workloadHelp,
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			var benchmark *workload.Benchmark
			if imdb != "" {
				benchmark, err = joblight.Open(flags.from, imdb)
			} else if err = requirePositive(cmd, "titles"); err == nil {
				benchmark, err = joblight.OpenGenerated(flags.from, titles, seed)
			}
			if err != nil {
				return err
			}
			return flags.run(cmd, benchmark)
		},
	}
	flags.register(cmd)
	cmd.Flags().StringVar(&imdb, "imdb", "", "`directory` of the IMDB CSV files (default: generate data)")
	cmd.Flags().IntVar(&titles, "titles", 50_000, "size of the generated data; IMDB has 2528312")
	cmd.Flags().Uint64Var(&seed, "seed", 1, "seed of the generated data")
	cmd.MarkFlagsMutuallyExclusive("imdb", "titles")
	cmd.MarkFlagsMutuallyExclusive("imdb", "seed")
	return cmd
}

// workloadFlags are the flags that stats-ceb and job-light share.
type workloadFlags struct {
	options                 bench.Options
	database                *database
	from, pgConfig, execute string
	quick                   bool
}

func (f *workloadFlags) register(cmd *cobra.Command) {
	flags, options := cmd.Flags(), &f.options
	addBenchFromFlag(cmd, &f.from)
	addBenchPGConfigFlag(cmd, &f.pgConfig)
	f.database = addDatabaseFlag(cmd)
	flags.Lookup("dsn").Usage = "connection `string` of a server to use instead of a throwaway cluster"
	flags.StringSliceVar(&options.Arms, "arms", bench.Arms, "`names` of the arms to run")
	flags.StringArrayVar(&options.Replay, "replay", nil, "add an arm that injects the estimates in this `file`, one a line (repeatable)")
	flags.IntVar(&options.KeepRows, "keep-rows", 20_000, "row cap of the sampled arm")
	flags.StringVar(&f.execute, "execute", "all", "`which` queries to execute: all, small (under 200 million rows), large or none")
	flags.IntVar(&options.Rounds, "rounds", 1, "executions of each query in each arm, of which the best counts")
	flags.DurationVar(&options.TimeLimit, "time-limit", time.Minute, "longest execution of a query")
	flags.BoolVar(&f.quick, "quick", false, "execute only every fourth query, if it is small, for at most 10s")
	flags.StringVar(&options.Out, "out", "", "`directory` for results.json and the plots (default: a new one, named by the time)")
	flags.BoolVar(&options.Resume, "resume", false, "continue the run in --out")
}

// complete checks the flags and fills in the rest of the options.
func (f *workloadFlags) complete(cmd *cobra.Command) (err error) {
	options := &f.options
	if f.quick && !cmd.Flags().Changed("time-limit") {
		options.TimeLimit = quickTimeLimit
	}
	if f.quick && !cmd.Flags().Changed("execute") {
		f.execute = "small"
	}
	switch {
	case !slices.Contains([]string{"all", "small", "large", "none"}, f.execute):
		return usageError{fmt.Errorf("--execute is %q; choose all, small, large or none", f.execute)}
	case options.TimeLimit < time.Millisecond || options.TimeLimit > 24*time.Hour:
		return usageError{errors.New("--time-limit must lie between 1ms and 24h")}
	case options.Resume && options.Out == "":
		return usageError{errors.New("--resume needs --out, the directory of the run to continue")}
	case options.Out == "":
		options.Out = cmd.Name() + time.Now().Format("-20060102-150405")
	}
	for _, arm := range options.Arms {
		if !slices.Contains(bench.Arms, arm) {
			return usageError{fmt.Errorf("there is no arm %q; choose from %s", arm, strings.Join(bench.Arms, ", "))}
		}
	}
	if err := requirePositive(cmd, "keep-rows", "rounds"); err != nil {
		return err
	}
	options.Timed, options.Log = f.executes, cmd.ErrOrStderr()
	options.Server, err = benchServer(f.database.dsn(), f.pgConfig)
	return err
}

func (f *workloadFlags) executes(number int, rows int64) bool {
	size := "small"
	if rows >= report.LargeRows {
		size = "large"
	}
	return (f.execute == "all" || f.execute == size) && (!f.quick || number%quickStride == 1)
}

func (f *workloadFlags) run(cmd *cobra.Command, benchmark *workload.Benchmark) error {
	if err := f.complete(cmd); err != nil {
		return err
	}
	dir := f.options.Out
	results, err := bench.Run(cmd.Context(), benchmark, f.options)
	if err != nil {
		if _, missing := os.Stat(report.Path(dir)); missing == nil && cmd.Context().Err() != nil {
			fmt.Fprintf(cmd.ErrOrStderr(), "To continue, repeat the command with --resume --out %s\n", dir)
		}
		return err
	}
	results.Print(cmd.OutOrStdout())
	plots, err := results.Plot(dir)
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "\nWrote %s, %s\n", report.Path(dir), strings.Join(plots, ", "))
	if wrong := results.Summary.Wrong; len(wrong) > 0 {
		return negativeAnswer{errors.New(strings.Join(wrong, "\n"))}
	}
	return nil
}
