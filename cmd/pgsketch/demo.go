package main

import (
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/demo"
)

func newDemoCommand() *cobra.Command {
	var options demo.Options
	var output reportOutput
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Show the whole product on a throwaway cluster",
		Long: `Start a throwaway PostgreSQL with a private copy of the extension, load skewed data, and show a join's
estimates, plan and run time without and with pgsketch. It connects to none of your databases, installs
nothing, and removes the cluster when it ends, also after Ctrl-C.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := output.check(); err != nil {
				return err
			}
			options.Out, options.Progress = cmd.OutOrStdout(), cmd.ErrOrStderr()
			// A reader that goes away, as head does, must not cut the clean-up short.
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGPIPE)
			defer stop()
			r, err := demo.Run(ctx, options)
			if err != nil {
				return err
			}
			return output.writePage(cmd, r)
		},
	}
	cmd.Flags().StringVar(&options.From, "from", "", "use the data in this `clone` of the STATS benchmark (End-to-End-CardEst-Benchmark)")
	_ = cmd.MarkFlagDirname("from")
	cmd.Flags().StringVar(&output.page, "html", "", "also write the closing report to this `file`, as a web page")
	addPGConfigFlag(cmd, &options.PGConfig)
	return cmd
}
