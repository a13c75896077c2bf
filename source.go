// Package pgsketch carries the source of the PostgreSQL extension, so that the binary can build it
// for any server. It is here because a package can embed only the files below it.
package pgsketch

import (
	"embed"
	"io/fs"
)

//go:embed extension/Makefile extension/*.c extension/*/*.c extension/*/*.h sql/*.sql sql/*.control
var source embed.FS

// ExtensionSource returns the directories extension and sql, from which PGXS builds the extension.
func ExtensionSource() fs.FS { return source }
