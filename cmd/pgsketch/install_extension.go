package main

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/pgsketch/pgsketch/internal/localpg/pgxs"
)

func newInstallExtensionCommand() *cobra.Command {
	var pgConfig, destination string
	cmd := &cobra.Command{
		Use:   "install-extension",
		Short: "Build the extension and install it into PostgreSQL's directories",
		Long: `Build the extension from the source inside this binary and install it, on the database's host.
It needs make, a C compiler and the server's headers. It changes no setting and restarts nothing.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			installation, err := pgxs.Find(cmd.Context(), pgConfig)
			if err != nil {
				return err
			}
			files, err := installation.Install(cmd.Context(), destination)
			if errors.Is(err, fs.ErrPermission) {
				return fmt.Errorf("%w; run it as a user who may write there, as with sudo", err)
			} else if err != nil {
				return err
			}
			out := cmd.OutOrStdout()
			fmt.Fprintf(out, "Installed for %s:\n", installation.Version)
			for _, file := range files {
				fmt.Fprintln(out, " ", file)
			}
			fmt.Fprintln(out, "Next: pgsketch check")
			return nil
		},
	}
	addPGConfigFlag(cmd, &pgConfig)
	cmd.Flags().StringVar(&destination, "destdir", "/", "install below this `directory`, as for a package")
	return cmd
}

func addPGConfigFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVar(path, "pg-config", "", "`path` of the server's pg_config (default: $PG_CONFIG, or the newest installed)")
}
