package pgxs

import (
	"io/fs"
	"regexp"

	"github.com/pgsketch/pgsketch"
)

var defaultVersion = regexp.MustCompile(`(?m)^default_version = '(.*)'`)

// ExtensionVersion returns the version of the extension that Install installs.
func ExtensionVersion() string {
	control, _ := fs.ReadFile(pgsketch.ExtensionSource(), "sql/pgsketch.control")
	return string(defaultVersion.FindSubmatch(control)[1])
}
