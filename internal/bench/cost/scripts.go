package cost

import (
	"embed"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

//go:embed shop
var shop embed.FS

// script is one way of running pgbench.
type script struct {
	name string
	// files are in shop, each with pgbench's @weight if it needs one. A script without is built into pgbench.
	files    []string
	prepared bool
	clients  int // 0 for the number in the options
	// decoded is set where there are writes, so that logical decoding needs a rival of its own.
	decoded bool
}

// lookupScript names the measurement of a request's cost, which is chosen like a script.
const lookupScript = "lookup"

var scripts = []script{
	{name: "select-only"},
	{name: "tpcb-like", decoded: true},
	{name: "join", files: []string{"join.sql"}},
	{name: "join-prepared", files: []string{"join.sql"}, prepared: true},
	{name: "join-32", files: []string{"join.sql"}, clients: 32},
	{name: "join-32-prepared", files: []string{"join.sql"}, clients: 32, prepared: true},
	{name: "group", files: []string{"group.sql"}},
	{name: "group-prepared", files: []string{"group.sql"}, prepared: true},
	{name: "one-slow-constant", files: []string{"newest.sql"}},
	{name: "one-slow-constant-prepared", files: []string{"newest.sql"}, prepared: true},
	{name: "join-writes", files: []string{"join.sql@9", "buy.sql@1"}, decoded: true},
	{name: "join-writes-prepared", files: []string{"join.sql@9", "buy.sql@1"}, prepared: true, decoded: true},
}

// ScriptNames lists what PgbenchOptions.Scripts may hold.
func ScriptNames() (names []string) {
	for _, s := range scripts {
		names = append(names, s.name)
	}
	return append(names, lookupScript)
}

// CheckScripts refuses a name that is not among ScriptNames.
func CheckScripts(names []string) error {
	for _, name := range names {
		if !slices.Contains(ScriptNames(), name) {
			return fmt.Errorf("there is no script %q; choose from %s", name, strings.Join(ScriptNames(), ", "))
		}
	}
	return nil
}

// arguments expects a copy of shop in the directory.
func (s script) arguments(options PgbenchOptions, directory string) []string {
	clients := options.Clients
	if s.clients > 0 {
		clients = s.clients
	}
	args := []string{"--no-vacuum", "--time", "1", "--client", strconv.Itoa(clients)}
	if s.prepared {
		args = append(args, "--protocol", "prepared")
	}
	if s.files == nil {
		return append(args, "--builtin", s.name)
	}
	for _, file := range s.files {
		args = append(args, "--file", filepath.Join(directory, "shop", file))
	}
	return append(args, "--define", "scale="+strconv.Itoa(options.Scale))
}
