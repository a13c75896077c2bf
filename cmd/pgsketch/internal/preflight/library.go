package preflight

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqltext"
	"github.com/pgsketch/pgsketch/internal/localpg/pgxs"
)

// A setting of a database or a role is part of the data, so every standby has it too.
const storedPreloadsQuery = `
	SELECT concat_ws(' IN ', 'ROLE ' || nullif(setrole, 0)::regrole, 'DATABASE ' || quote_ident(datname)), substr(entry, strpos(entry, '=') + 1)
	FROM pg_db_role_setting LEFT JOIN pg_database d ON d.oid = setdatabase, unnest(setconfig) entry
	WHERE setdatabase IN (0, $1) AND starts_with(entry, 'session_preload_libraries=') ORDER BY 1`

type storedPreload struct{ Holder, Libraries string }

func (c *checker) checkLibrary(ctx context.Context) error {
	rows, _ := c.conn.Query(ctx, storedPreloadsQuery, c.db.OID)
	stored, err := pgx.CollectRows(rows, pgx.RowToStructByPos[storedPreload])
	if err != nil {
		return err
	}
	ours := pgxs.ExtensionVersion()
	switch version, mode := c.settings["pgsketch.version"], c.settings["pgsketch.mode"]; {
	case mode == "" || c.db.Pooled && !c.mayBePreloaded():
		c.add(Problem, c.preloadFix(len(stored) > 0), "new sessions do not load the library, so they plan without pgsketch")
	case version != ours:
		c.add(Problem, install+", then restart the server", "the loaded library is version %s, and this program has %s", version, ours)
	case mode == "off":
		c.add(Warning, fmt.Sprintf("ALTER DATABASE %s SET pgsketch.mode = on;", c.db.Name), "the library is loaded, but pgsketch.mode is off")
	default:
		c.ok("library version %s is loaded, and pgsketch.mode is %s", version, mode)
	}
	for _, s := range stored {
		libraries := inspect.Libraries(s.Libraries)
		if !slices.ContainsFunc(libraries, inspect.IsOurLibrary) {
			continue
		}
		change := "RESET session_preload_libraries"
		if others := slices.DeleteFunc(libraries, inspect.IsOurLibrary); len(others) > 0 {
			change = "SET session_preload_libraries = " + sqltext.Literals(others)
		}
		c.add(Warning, fmt.Sprintf("-- Load it with ALTER SYSTEM instead, and then:\nALTER %s %s;", s.Holder, change),
			"session_preload_libraries is set for %s, which standbys inherit: one without the library refuses every connection", s.Holder)
	}
	return nil
}

// mayBePreloaded is for a pooler's session, which may have loaded the library only to run one of its functions.
func (c *checker) mayBePreloaded() bool {
	shared, visible := c.settings["shared_preload_libraries"]
	all := shared + "," + c.settings["session_preload_libraries"] + "," + c.settings["local_preload_libraries"]
	return !visible || slices.ContainsFunc(inspect.Libraries(all), inspect.IsOurLibrary)
}

// preloadFix keeps the libraries that are loaded already, and touches this server's files alone.
// A setting of the database or of a role would override the server's session_preload_libraries.
func (c *checker) preloadFix(overridden bool) string {
	set := func(setting string) string {
		libraries := slices.DeleteFunc(inspect.Libraries(c.settings[setting]), inspect.IsOurLibrary)
		return "ALTER SYSTEM SET " + setting + " = " + sqltext.Literals(append(libraries, "pgsketch")) + ";"
	}
	fix := set("shared_preload_libraries") + thenRestart
	if !overridden {
		fix = set("session_preload_libraries") + "  -- for new sessions" + thenReload + "\n-- or: " + fix
	}
	if _, visible := c.settings["shared_preload_libraries"]; !visible {
		fix += "\n-- This role cannot see these settings: keep the libraries that they name now."
	}
	if c.db.Available == "" {
		fix = "-- Install the extension first: a library that is missing stops every connection.\n" + fix
	}
	return fix + "\n-- Standbys that run now are not affected. One that is copied from this server later needs the library."
}
