package report

import (
	"fmt"
	"io"
	"slices"

	"github.com/pgsketch/pgsketch/internal/term/display"
)

const (
	listedStatements = 10
	textQueryWidth   = 56
)

// WriteText writes the report for a terminal. Unless all is set, it cuts long lists of measured statements short.
func (r *Report) WriteText(w io.Writer, all bool) {
	if len(r.Statements) == 0 {
		fmt.Fprintln(w, nothingYet)
	} else {
		t := r.Totals
		fmt.Fprintf(w, "%s: %s gained by faster plans, %s lost to slower ones, and %s spent on planning.\n%s\n",
			r.headline(), duration(t.GainedMS), duration(t.LostMS), duration(t.OverheadMS), display.Text(r.scope()))
	}
	for _, notice := range r.Notices {
		fmt.Fprintln(w, "Note:", display.Text(notice))
	}
	for _, section := range r.sections() {
		fmt.Fprintf(w, "\n%s (%s)\n", section.Title, display.Count(len(section.Statements)))
		listed := section.Statements
		if first := listed[0]; !all && first.Verdict != Skipped && first.Verdict != Failed && first.Results != ResultsDiffer {
			listed = listed[:min(len(listed), listedStatements)]
		}
		r.writeList(w, listed)
		if rest := len(section.Statements) - len(listed); rest > 0 {
			fmt.Fprintf(w, "  --all lists the other %s.\n", display.Count(rest))
		}
	}
}

// writeList puts the reasons below the table, each once, since they are long and repeat.
func (r *Report) writeList(w io.Writer, statements []Statement) {
	type advice struct{ reason, fix string }
	var notes []advice
	name := "queryid"
	if r.Source == FromCompare {
		name = "at"
	}
	table := display.NewTable(name, ">runs", ">stock", ">pgsketch", ">saved", "why", "query")
	for _, s := range statements {
		why, row := "", s.row(textQueryWidth)
		if note := (advice{s.Reason, s.Fix}); s.Reason != "" {
			if !slices.Contains(notes, note) {
				notes = append(notes, note)
			}
			why = fmt.Sprintf("[%d]", 1+slices.Index(notes, note))
		}
		table.Add(row.Name, row.Calls, row.Stock, row.Pgsketch, row.Saved, why, row.Query)
	}
	table.Print(w, "  ")
	for i, note := range notes {
		fmt.Fprintf(w, "  [%d] %s\n", i+1, display.Text(note.reason))
		if note.fix != "" {
			fmt.Fprintf(w, "      Fix: %s\n", display.Text(note.fix))
		}
	}
}
