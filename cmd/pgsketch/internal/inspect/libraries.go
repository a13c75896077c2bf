package inspect

import (
	"path"
	"strings"
)

// Libraries splits the value of a setting such as shared_preload_libraries.
func Libraries(setting string) []string {
	var names []string
	for name := range strings.SplitSeq(setting, ",") {
		name = strings.Trim(name, `" `)
		if name != "" {
			names = append(names, name)
		}
	}
	return names
}

// IsOurLibrary reports whether an entry of such a setting means pgsketch.
func IsOurLibrary(name string) bool { return strings.TrimSuffix(path.Base(name), ".so") == "pgsketch" }
