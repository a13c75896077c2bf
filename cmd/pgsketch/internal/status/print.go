package status

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/pgsketch/pgsketch/internal/term/display"
)

const (
	// screenful is the most tables that are listed unless all are asked for.
	screenful = 20
	// notableDrift is the drift from which a table that is ready needs attention.
	notableDrift = 0.01
)

// Print writes the status for a person. Of many tables it lists only those that need attention, or all.
func (s *Status) Print(w io.Writer, all bool) {
	line := func(label, format string, args ...any) {
		fmt.Fprintf(w, "%-9s %s\n", label, fmt.Sprintf(format, args...))
	}
	sidecar := s.Sidecar
	line("database", "%s", s.Database)
	switch {
	case !sidecar.Running:
		line("sidecar", "%s", strings.TrimPrefix(sidecar.Detail, "the sidecar is "))
	case !sidecar.Streaming:
		line("sidecar", "not streaming (%s), at %s", sidecar.Detail, sidecar.Address)
	default:
		line("sidecar", "streaming, at %s, version %s", sidecar.Address, sidecar.Version)
	}
	if sidecar.Streaming && sidecar.LagSeconds != nil {
		line("lag", "%s", time.Duration(*sidecar.LagSeconds*float64(time.Second)).Round(time.Millisecond))
	}
	if sidecar.MemoryBytes != nil && sidecar.MemoryLimit != nil {
		line("memory", "%s of %s", display.Size(*sidecar.MemoryBytes), display.Size(*sidecar.MemoryLimit))
	}
	line("slot", "%s", s.Slot)
	if len(s.Sources) > 0 {
		var shares []string
		for _, source := range s.Sources {
			shares = append(shares, fmt.Sprintf("%.3g%% %s", math.Round(1000*source.Share)/10, source.Source))
		}
		line("estimates", "%s", strings.Join(shares, ", "))
	}
	for _, notice := range s.Notices {
		line("notice", `%s; see "pgsketch check"`, notice)
	}
	if len(s.Tables) == 0 {
		return
	}
	line("tables", "%s", s.summary())
	listed := s.Tables
	if !all && len(listed) > screenful {
		listed = s.needingAttention()
		listed = listed[:min(len(listed), screenful)]
	}
	if len(listed) > 0 {
		fmt.Fprintln(w)
		printTables(w, "", listed)
	}
	if rest := len(s.Tables) - len(listed); rest > 0 {
		fmt.Fprintf(w, "\n\"pgsketch status --all\" also lists the other %s.\n", display.Count(rest))
	}
}

func (s *Status) summary() string {
	states := map[string]int{}
	var rows int64
	for _, t := range s.Tables {
		states[t.State]++
		rows += t.Rows
	}
	var parts []string
	for _, state := range slices.Sorted(maps.Keys(states)) {
		parts = append(parts, display.Count(states[state])+" "+state)
	}
	if rows > 0 {
		parts = append(parts, "with "+display.Plural(int(rows), "row"))
	}
	return strings.Join(parts, ", ")
}

// needingAttention puts the rarest state first, so that a crowd in one state hides no other.
func (s *Status) needingAttention() (tables []Table) {
	states := map[string]int{}
	for _, t := range s.Tables {
		if t.State != "offline" && (t.State != "ready" || t.Drift >= notableDrift) {
			tables = append(tables, t)
			states[t.State]++
		}
	}
	slices.SortStableFunc(tables, func(a, b Table) int {
		return cmp.Or(cmp.Compare(states[a.State], states[b.State]), cmp.Compare(a.State, b.State))
	})
	return tables
}

// String says what the slot, which may be nil, costs the server.
func (s *Slot) String() string {
	switch {
	case s == nil:
		return "none, so no WAL is retained"
	case s.RetainedWAL == nil || s.WALStatus == "lost":
		return s.Name + " is lost; a running sidecar replaces it and rebuilds"
	case s.SafeWAL == nil:
		return fmt.Sprintf("%s retains %s of WAL, with no limit (max_slot_wal_keep_size)", s.Name, display.Size(*s.RetainedWAL))
	}
	return fmt.Sprintf("%s retains %s of WAL, and is given up after %s more", s.Name, display.Size(*s.RetainedWAL), display.Size(*s.SafeWAL))
}

// PrintTables writes a line for each table.
func (s *Status) PrintTables(w io.Writer, indent string) { printTables(w, indent, s.Tables) }

func printTables(w io.Writer, indent string, tables []Table) {
	table := display.NewTable("table", "state", ">rows", "kept", ">sketches", ">memory", ">drift", "detail")
	for _, t := range tables {
		name, kept, drift := t.Schema+"."+t.Name, t.Kept, ""
		if t.State == "offline" {
			t.Detail = "" // it repeats the sidecar's
		}
		if t.State != "ready" {
			table.Add(name, t.State, "", "", "", "", "", t.Detail)
			continue
		}
		if kept == "sample" {
			kept += " of " + display.Count(t.KeptRows)
		}
		if t.Drift > 0 {
			drift = fmt.Sprintf("%.2g%%", 100*t.Drift)
		}
		table.Add(name, t.State, display.Count(t.Rows), kept, display.Count(t.Sketches), display.Size(t.MemoryBytes).String(), drift, t.Detail)
	}
	table.Print(w, indent)
}
