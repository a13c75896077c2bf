// Package report tells a DBA what pgsketch gained and what it cost, as text, as JSON and as a web page.
package report

import (
	"cmp"
	"encoding/json"
	"io"
	"math"
	"slices"
	"time"
)

// formatVersion is raised only when a field of the JSON changes its meaning or goes.
const formatVersion = 1

// Where a report's times come from.
const (
	FromApplication = "application"
	FromCompare     = "compare"
)

// The verdicts of pgsketch.statements, and then those that only a report has.
const (
	Learning  = "learning"
	Short     = "short"
	Same      = "same"
	Faster    = "faster"
	Reverted  = "reverted"
	PinnedOn  = "pinned on"
	PinnedOff = "pinned off"

	WouldChange = "would change"
	Slower      = "slower"
	Skipped     = "skipped"
	Failed      = "failed"
)

// What compare found of a statement's two results.
const (
	ResultsAgree     = "agree"
	ResultsDiffer    = "differ"
	ResultsVary      = "vary"
	ResultsUnchecked = "unchecked"
)

// Report is also the JSON, which docs/report.md describes. Times are in milliseconds.
type Report struct {
	Format     int         `json:"format"`
	Source     string      `json:"source"`
	Database   string      `json:"database"`
	Taken      time.Time   `json:"taken"`
	Totals     Totals      `json:"totals"`
	Notices    []string    `json:"notices"`
	Statements []Statement `json:"statements"`
}

// Totals sum up all statements. SavedMS is GainedMS less LostMS and OverheadMS.
type Totals struct {
	SavedMS    float64        `json:"saved_ms"`
	GainedMS   float64        `json:"gained_ms"`
	LostMS     float64        `json:"lost_ms"`
	OverheadMS float64        `json:"overhead_ms"`
	Verdicts   map[string]int `json:"verdicts"`
}

// Statement is one statement of the application, or of a file.
type Statement struct {
	// QueryID is a string because many readers of JSON cannot hold 64 bits.
	QueryID       string `json:"queryid,omitempty"`
	Role          string `json:"role,omitempty"`
	At            string `json:"at,omitempty"` // FILE:LINE
	Query         string `json:"query"`
	Verdict       string `json:"verdict"`
	Calls         int64  `json:"calls"`
	StockCalls    int64  `json:"stock_calls"`
	PgsketchCalls int64  `json:"pgsketch_calls"`
	// StockMS and PgsketchMS are for one run, and nil where there was none.
	StockMS    *float64 `json:"stock_ms"`
	PgsketchMS *float64 `json:"pgsketch_ms"`
	SavedMS    float64  `json:"saved_ms"`
	OverheadMS float64  `json:"overhead_ms"`
	Reason     string   `json:"reason,omitempty"`
	Fix        string   `json:"fix,omitempty"`

	Results      string    `json:"results,omitempty"`
	StockRuns    []float64 `json:"stock_runs_ms,omitempty"`
	PgsketchRuns []float64 `json:"pgsketch_runs_ms,omitempty"`
	// A side that never finished has the limit as its time.
	StockTimedOut    bool `json:"stock_timed_out,omitempty"`
	PgsketchTimedOut bool `json:"pgsketch_timed_out,omitempty"`

	// The plans are there only if they differ.
	StockPlan    []Node `json:"stock_plan,omitempty"`
	PgsketchPlan []Node `json:"pgsketch_plan,omitempty"`
}

// Node is a line of a plan. Its rows are for each loop, and nil if unknown.
type Node struct {
	Depth       int      `json:"depth"`
	Name        string   `json:"node"`
	PlannedRows *float64 `json:"planned_rows"`
	ActualRows  *float64 `json:"actual_rows"`
	Loops       *float64 `json:"loops"`
}

// New sums up the statements, and puts the greatest gain first.
func New(source, database string, statements []Statement, notices []string) *Report {
	r := &Report{
		Format: formatVersion, Source: source, Database: database, Taken: time.Now().Truncate(time.Second),
		Totals: Totals{Verdicts: map[string]int{}}, Notices: append([]string{}, notices...), Statements: append([]Statement{}, statements...),
	}
	slices.SortStableFunc(r.Statements, func(a, b Statement) int { return cmp.Compare(b.SavedMS, a.SavedMS) })
	for _, s := range r.Statements {
		byPlan := s.SavedMS + s.OverheadMS
		r.Totals.SavedMS += s.SavedMS
		r.Totals.GainedMS += max(byPlan, 0)
		r.Totals.LostMS += max(-byPlan, 0)
		r.Totals.OverheadMS += s.OverheadMS
		r.Totals.Verdicts[s.Verdict]++
	}
	return r
}

// WriteJSON writes the report for scripts.
func (r *Report) WriteJSON(w io.Writer) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(r)
}

// section is a group of statements under one heading.
type section struct {
	Title      string
	Statements []Statement
}

const resultsDiffer = "Results differ"

var (
	sectionOrder = []string{resultsDiffer, "Faster", "Plans that would change", "Slower", "Reverted", "Pinned", "Not helped", "Still learning", "Failed", "Skipped"}
	sectionOf    = map[string]string{
		Faster: "Faster", WouldChange: "Plans that would change", Slower: "Slower", Reverted: "Reverted", PinnedOn: "Pinned", PinnedOff: "Pinned",
		Learning: "Still learning", Failed: "Failed", Skipped: "Skipped",
	}
)

func (s *Statement) section() string {
	switch {
	case s.Results == ResultsDiffer:
		return resultsDiffer
	case s.Verdict == Learning && s.Reason != "":
		return "Not helped"
	}
	return cmp.Or(sectionOf[s.Verdict], "Not helped")
}

// weight orders a section: by the gain or the loss, or else by the time that there is to gain.
func (s *Statement) weight() float64 {
	if s.Verdict == Faster || s.Verdict == Slower || s.Verdict == Reverted || s.StockMS == nil {
		return math.Abs(s.SavedMS)
	}
	return *s.StockMS * float64(s.Calls)
}

func (r *Report) sections() (sections []section) {
	grouped := map[string][]Statement{}
	for _, s := range r.Statements {
		grouped[s.section()] = append(grouped[s.section()], s)
	}
	for _, title := range sectionOrder {
		if statements := grouped[title]; len(statements) > 0 {
			slices.SortStableFunc(statements, func(a, b Statement) int { return cmp.Compare(b.weight(), a.weight()) })
			sections = append(sections, section{title, statements})
		}
	}
	return sections
}
