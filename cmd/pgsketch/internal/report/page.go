package report

import (
	"cmp"
	_ "embed"
	"html/template"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/explain"
	"github.com/pgsketch/pgsketch/internal/term/display"
)

const (
	chartedEachWay = 8
	pageQueryWidth = 160
	// farOff is the factor from which an estimate is marked.
	farOff = 10
)

//go:embed page.html
var pageSource string

type page struct {
	*Report
	Headline, Scope, Empty string
	Chart                  chart
	Sections               []pageSection
}

// chart has its lengths in percent of its width.
type chart struct {
	Zero float64
	Bars []bar
}

type bar struct {
	Entry       *entry
	Left, Width float64
}

type pageSection struct {
	Title   string
	Entries []*entry
}

type entry struct {
	Statement
	Row    row
	Number int
	Open   bool
	Plans  []titledPlan
}

type titledPlan struct {
	Title string
	Nodes []Node
}

// WriteHTML writes one page that needs no other file, and has no script.
func (r *Report) WriteHTML(w io.Writer) error {
	p := page{Report: r, Headline: r.headline(), Scope: r.scope(), Empty: nothingYet}
	var entries []*entry
	for _, section := range r.sections() {
		first := len(entries)
		for _, s := range section.Statements {
			s.Query = strings.ToValidUTF8(s.Query, "\ufffd")
			e := &entry{Statement: s, Row: s.row(pageQueryWidth), Number: len(entries) + 1, Open: len(entries) == 0}
			if len(s.StockPlan)+len(s.PgsketchPlan) > 0 {
				e.Plans = []titledPlan{{"Stock plan", s.StockPlan}, {"With pgsketch", s.PgsketchPlan}}
			}
			entries = append(entries, e)
		}
		p.Sections = append(p.Sections, pageSection{section.Title, entries[first:]})
	}
	p.Chart = chartOf(entries)
	t, err := template.New("page").Funcs(template.FuncMap{"duration": duration, "count": count, "farOff": Node.isFarOff}).Parse(pageSource)
	if err != nil {
		return err
	}
	return t.Execute(w, p)
}

// chartOf puts the greatest gains and losses on one scale.
func chartOf(entries []*entry) (c chart) {
	entries = slices.SortedStableFunc(slices.Values(entries), func(a, b *entry) int { return cmp.Compare(b.SavedMS, a.SavedMS) })
	var charted []*entry
	var gain, loss float64
	for i, e := range entries {
		if e.SavedMS > 0 && i < chartedEachWay || e.SavedMS < 0 && i >= len(entries)-chartedEachWay {
			charted, gain, loss = append(charted, e), max(gain, e.SavedMS), max(loss, -e.SavedMS)
		}
	}
	percent := func(ms float64) float64 { return math.Round(1e4*ms/(gain+loss)) / 100 }
	for _, e := range charted {
		c.Zero = percent(loss)
		c.Bars = append(c.Bars, bar{e, percent(loss + min(e.SavedMS, 0)), percent(math.Abs(e.SavedMS))})
	}
	return c
}

func count(n *float64) string {
	if n == nil {
		return ""
	}
	return display.Count(*n)
}

func (n Node) isFarOff() bool {
	return n.PlannedRows != nil && n.ActualRows != nil && explain.QError(*n.PlannedRows, *n.ActualRows) >= farOff
}
