package main

import (
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/benchmarks/sketches"
)

func newBenchSketchesCommand() *cobra.Command {
	var options sketches.Options
	var out string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "sketches",
		Short: "Measure each sketch's error against memory, and its update rate",
		Long: `Measure joins, top keys, distinct counts and quantiles on Zipf and shifted Zipf streams and, with
--from, on columns of STATS. Print the errors, the update rates, and our figure beside each paper's
claim. It needs no database, and takes a few minutes, or seconds with --quick.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if out == "" {
				out = cmd.Name() + time.Now().Format("-20060102-150405")
				defer os.Remove(out) // which succeeds only if a failure left it empty
			}
			if err := os.MkdirAll(out, 0o755); err != nil {
				return fmt.Errorf("%w; choose another --out", err)
			}
			options.Log = cmd.ErrOrStderr()
			results, err := sketches.Run(cmd.Context(), options)
			if err != nil {
				return err
			}
			if err := printCost(cmd, results, asJSON); err != nil {
				return err
			}
			paths, err := results.Save(out)
			if err == nil {
				fmt.Fprintf(cmd.ErrOrStderr(), "\nWrote %s\n", strings.Join(paths, ", "))
			}
			return err
		},
	}
	cmd.Flags().StringVar(&options.From, "from", "", "`directory` of a clone of github.com/Nathaniel-Han/End-to-End-CardEst-Benchmark, for real columns")
	cmd.Flags().BoolVar(&options.Quick, "quick", false, "use short streams, few sizes and few seeds")
	cmd.Flags().StringVar(&out, "out", "", "`directory` for results.json and the plots (default: a new one, named by the time)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}
