package report

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"github.com/pgsketch/pgsketch/internal/term/display"
)

// duration has two or three digits, in the unit that suits it.
func duration(ms float64) string {
	switch size := math.Abs(ms); {
	case size < 0.005:
		return "0 ms"
	case size < 1:
		return fmt.Sprintf("%.2f ms", ms)
	case size < 10:
		return fmt.Sprintf("%.1f ms", ms)
	case size < 999.5:
		return fmt.Sprintf("%.0f ms", ms)
	case size < 100e3:
		return fmt.Sprintf("%.1f s", ms/1e3)
	case size < 6000e3:
		return fmt.Sprintf("%.1f min", ms/60e3)
	}
	return fmt.Sprintf("%.1f h", ms/3600e3)
}

// runTime says so when a side had only a few of the runs.
func (s *Statement) runTime(ms *float64, calls int64, timedOut bool) string {
	switch {
	case ms == nil:
		return ""
	case timedOut:
		return "over " + duration(*ms)
	case 4*calls < s.Calls:
		return fmt.Sprintf("%s (%s)", duration(*ms), display.Plural(int(calls), "run"))
	}
	return duration(*ms)
}

// row is a statement's figures, as both the text and the page show them.
type row struct{ Name, Calls, Stock, Pgsketch, Saved, Query string }

func (s *Statement) row(queryWidth int) row {
	r := row{
		Name: cmp.Or(s.At, s.QueryID), Stock: s.runTime(s.StockMS, s.StockCalls, s.StockTimedOut),
		Pgsketch: s.runTime(s.PgsketchMS, s.PgsketchCalls, s.PgsketchTimedOut),
		Query:    shorten(s.Query, queryWidth),
	}
	if s.Calls > 0 {
		r.Calls, r.Saved = display.Count(s.Calls), duration(s.SavedMS)
	}
	return r
}

func shorten(query string, width int) string {
	query = strings.Join(strings.Fields(query), " ")
	if letters := []rune(query); len(letters) > width {
		return string(letters[:width-3]) + "..."
	}
	return query
}

func (r *Report) headline() string {
	if r.Totals.SavedMS < 0 {
		return "pgsketch cost " + duration(-r.Totals.SavedMS)
	}
	return "pgsketch saved " + duration(r.Totals.SavedMS)
}

// scope says what was measured.
func (r *Report) scope() string {
	var calls int64
	var stock, ours float64
	var timed, agreed int
	for _, s := range r.Statements {
		calls += s.Calls
		if s.StockMS != nil && s.PgsketchMS != nil {
			timed, stock, ours = timed+1, stock+*s.StockMS, ours+*s.PgsketchMS
		}
		if s.Results == ResultsAgree {
			agreed++
		}
	}
	if r.Source == FromApplication {
		return fmt.Sprintf("%s of %s in database %s.", display.Plural(int(calls), "run"), display.Plural(len(r.Statements), "statement"), r.Database)
	}
	if timed == 0 {
		return "No statement could be timed in database " + r.Database + "."
	}
	return fmt.Sprintf("One run of %s in database %s takes %s on stock and %s with pgsketch: %.2f of the time. The results agree for %d.",
		display.Plural(timed, "statement"), r.Database, duration(stock), duration(ours), ours/stock, agreed)
}

const nothingYet = "No statement has read a followed table yet. Run the application for a while, or try \"pgsketch compare\"."
