// Package report holds the measurements of a workload benchmark and presents them: as JSON, as tables
// and as plots.
package report

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
)

const (
	formatVersion = 1
	resultsFile   = "results.json"

	// Stock names the arm against which the others are compared.
	Stock = "stock"
	// LargeRows is the true count from which a query is reported apart: its run time is mostly that of
	// producing the result, and would drown all the others.
	LargeRows = 200_000_000
)

// Results is all that a run has measured so far. Times are in milliseconds.
type Results struct {
	Version int     `json:"version"`
	Setup   Setup   `json:"setup"`
	Summary Summary `json:"summary"`
	Queries []Query `json:"queries"`
}

// Setup is what must be the same for a run to be resumed.
type Setup struct {
	Benchmark string   `json:"benchmark"`
	Data      string   `json:"data"`
	Rows      int64    `json:"rows"`
	Server    string   `json:"server"`
	Machine   string   `json:"machine"`
	Arms      []string `json:"arms"`
	// KeepRows is the row cap of the sampled arm.
	KeepRows  int     `json:"keep_rows"`
	TimeLimit float64 `json:"time_limit_ms"`
	// Published compares the computed counts with those in the workload's files.
	Published Agreement `json:"published_counts"`
}

// Agreement says how many published counts were checked, and where they differ from the computed ones.
type Agreement struct {
	Checked   int `json:"checked"`
	Differing int `json:"differing"`
	// Suspects are a few tables, one of which every differing query reads.
	Suspects []string `json:"suspect_tables,omitempty"`
}

// Query is one whole query with its measurements, by arm.
type Query struct {
	// Number counts from 1.
	Number   int    `json:"number"`
	SQL      string `json:"sql"`
	TrueRows int64  `json:"true_rows"`
	// Published is the count in the workload's file, if it has one.
	Published *int64              `json:"published_rows,omitempty"`
	Joins     []Join              `json:"joins"`
	Planning  map[string]Planning `json:"planning,omitempty"`
	// Runs has one entry for each round.
	Runs []map[string]Run `json:"runs,omitempty"`
}

// Join is a sub-plan with each arm's estimate.
type Join struct {
	Relations string              `json:"relations"`
	TrueRows  int64               `json:"true_rows"`
	Estimates map[string]Estimate `json:"estimates,omitempty"`
}

// Estimate is the row count with which an arm planned.
type Estimate struct {
	Rows float64 `json:"rows"`
	// Abstained means that a sidecar was asked and gave no estimate.
	Abstained bool   `json:"abstained,omitempty"`
	Reason    string `json:"reason,omitempty"`
}

// Planning is the server's planning time for a query that the sidecar has never seen, and has seen.
type Planning struct {
	First    float64 `json:"first_ms"`
	Repeated float64 `json:"repeated_ms"`
}

// Run is one execution, planning included, as the client sees it.
type Run struct {
	// Time is the time limit if TimedOut.
	Time     float64 `json:"ms"`
	TimedOut bool    `json:"timed_out,omitempty"`
	// Result is the count that the query returned.
	Result int64 `json:"result"`
}

// Path returns the place of the results in an output directory.
func Path(dir string) string { return filepath.Join(dir, resultsFile) }

// Save replaces the results in dir, with a fresh summary. An interruption leaves the earlier ones.
func (r *Results) Save(dir string) error {
	r.Version, r.Summary = formatVersion, r.summarize()
	text, err := json.Marshal(r)
	if err != nil {
		return err
	}
	if err := os.WriteFile(Path(dir)+".new", append(text, '\n'), 0o666); err != nil {
		return err
	}
	return os.Rename(Path(dir)+".new", Path(dir))
}

// Load reads what Save wrote.
func Load(dir string) (*Results, error) {
	text, err := os.ReadFile(Path(dir))
	if err != nil {
		return nil, err
	}
	var r Results
	if err := json.Unmarshal(text, &r); err != nil {
		return nil, fmt.Errorf("%s is damaged: %w", Path(dir), err)
	}
	if r.Version != formatVersion {
		return nil, fmt.Errorf("%s has format version %d, and this pgsketch reads version %d", Path(dir), r.Version, formatVersion)
	}
	return &r, nil
}
