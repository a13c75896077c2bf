package main

import (
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pgsketch/pgsketch/internal/localpg/pgxs"
)

// version is set by the linker in a packaged build.
var version string

// newRootCommand builds the command tree. It calls started once the command line has proved valid.
func newRootCommand(started func()) *cobra.Command {
	cobra.EnableCommandSorting = false
	cobra.EnableTraverseRunHooks = true
	root := &cobra.Command{
		Use:   "pgsketch",
		Short: "Accurate join cardinalities for stock PostgreSQL",
		Long: `pgsketch gives stock PostgreSQL accurate join cardinalities that follow the data as it changes.

Try it with "pgsketch demo". On your own database: install-extension, check, init, run.

Connections follow libpq (PGHOST, PGDATABASE, ~/.pgpass, service files), or -h, -p, -U and -d as in psql.
Every other flag has a variable too: --keep-rows is PGSKETCH_KEEP_ROWS.`,
		Version:       buildVersion(),
		SilenceUsage:  true,
		SilenceErrors: true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			if err := readVariables(cmd.Flags()); err != nil {
				return err
			}
			if err := cmd.ValidateRequiredFlags(); err != nil {
				return err
			}
			started()
			return nil
		},
	}
	root.SetVersionTemplate("pgsketch {{.Version}}\n")
	root.AddCommand(
		newDemoCommand(),
		newInstallExtensionCommand(),
		newCheckCommand(),
		newInitCommand(),
		newRunCommand(),
		newStatusCommand(),
		newReportCommand(),
		newCompareCommand(),
		newExplainCommand(),
		newPinCommand(),
		newTopCommand(),
		newVerifyCommand(),
		newDropCommand(),
		newBenchCommand(),
	)
	return root
}

// argumentCount says what is wanted, where cobra would only count.
func argumentCount(least, most int, want string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("give %s", want)
		}
		return nil
	}
}

// readVariables gives each flag that is not on the command line the value of its PGSKETCH_ variable.
func readVariables(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		variable := "PGSKETCH_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		if value := os.Getenv(variable); value != "" && !flag.Changed && err == nil && !slices.Contains(psqlFlags, flag.Name) {
			if setError := flags.Set(flag.Name, value); setError != nil {
				err = fmt.Errorf("%s: %w", variable, setError)
			}
		}
	})
	return err
}

// buildVersion names the release, and the commit too where the build knows it.
func buildVersion() string {
	if version != "" {
		return version
	}
	release := pgxs.ExtensionVersion()
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return release
	}
	if strings.HasPrefix(info.Main.Version, "v"+release+".") {
		return info.Main.Version // from a tag
	}
	for _, setting := range info.Settings {
		switch {
		case setting.Key == "vcs.revision":
			release += fmt.Sprintf("+%.12s", setting.Value)
		case setting.Key == "vcs.modified" && setting.Value == "true":
			release += ".modified"
		}
	}
	return release
}
