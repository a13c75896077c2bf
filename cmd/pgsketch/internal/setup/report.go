package setup

import (
	"fmt"
	"io"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/inspect"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

// Report says what Init did or, in a dry run, would do. Its names are quoted for SQL.
type Report struct {
	Database string
	// Script is the SQL, and Changed says whether there was any.
	Script  string
	Changed bool

	// Upgraded is the version that the extension was brought to, if any.
	Upgraded string
	// Accepted says what became of the names in the earlier set-up that no longer held.
	Accepted []string

	// Running reports that a sidecar is reading the slot.
	Running bool

	AllTables, Full bool
	Joins           int
	// Followed are the leaves that are published now, and Released those that no longer are.
	Followed, Released []string
	// Excluded are the names that --exclude has stored.
	Excluded []string
	// StillSent are the tables whose excluded columns are in the stream all the same.
	StillSent []string
	// MadeFull are the tables whose identity was set to FULL.
	MadeFull []string
	Costs    inspect.Costs
	// Skipped tables are not followed. NotFull ones are, with the identity that they had.
	Skipped, NotFull inspect.Exceptions
}

func describeSkipped(e *inspect.Exception) string {
	if e.Fix() == "" {
		return fmt.Sprintf("Skipped %s.", e)
	}
	return fmt.Sprintf("Skipped %s. The fix:\n%s", e, display.Indent("    ", e.Fix()))
}

// Print writes the report for a person.
func (r *Report) Print(w io.Writer) {
	if r.Upgraded != "" {
		fmt.Fprintf(w, "Upgraded the extension to version %s.\n", r.Upgraded)
	}
	for _, change := range r.Accepted {
		fmt.Fprintf(w, "Updated the set-up: %s.\n", change)
	}
	if len(r.Followed) == 0 {
		fmt.Fprintf(w, "Following no table yet in database %s.\n", r.Database)
	} else {
		fmt.Fprintf(w, "Following %s in database %s: %s\n", display.Plural(len(r.Followed), "table"), r.Database, display.Some(r.Followed))
	}
	if len(r.Released) > 0 {
		fmt.Fprintf(w, "No longer following: %s\n", display.Some(r.Released))
	}
	if len(r.Excluded) > 0 {
		fmt.Fprintf(w, "Excluded, and never read: %s\n", display.Some(r.Excluded))
	}
	if len(r.StillSent) > 0 {
		fmt.Fprintf(w, "Under REPLICA IDENTITY FULL the server sends excluded columns too, and the sidecar discards them. "+
			"To stop that, use a key as the identity of: %s\n", display.Some(r.StillSent))
	}
	if len(r.MadeFull) > 0 {
		fmt.Fprintf(w, "Replica identity set to FULL, until pgsketch drop: %s\n", display.Some(r.MadeFull))
	}
	if len(r.Costs) > 0 {
		fmt.Fprintf(w, "That writes more WAL for each UPDATE and DELETE:\n%s\n", display.Indent("    ", r.Costs.String()))
	}
	if heavy := r.Costs.Heavy(); len(heavy) > 0 {
		fmt.Fprintf(w, "Warning: that is costly for %s. To undo it for a table with a key: ALTER TABLE ... REPLICA IDENTITY DEFAULT\n", display.Some(heavy))
	}
	for _, e := range r.NotFull {
		fmt.Fprintln(w, "Not set to FULL:", e)
	}
	for _, e := range r.Skipped {
		fmt.Fprintln(w, describeSkipped(e))
	}
	fmt.Fprintf(w, "Join keys: foreign keys, joins seen in queries, and %d declared.\n", r.Joins)
	newcomers, rest := "New tables and partitions", ""
	if !r.AllTables {
		newcomers, rest = "New partitions of these tables", " Other new tables are not."
	}
	condition := "once they have a primary key or another replica identity"
	if r.Full {
		condition = "and get replica identity FULL"
	}
	fmt.Fprintf(w, "%s are followed by themselves, %s.%s\n", newcomers, condition, rest)
}
