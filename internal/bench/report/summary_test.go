package report

import (
	"reflect"
	"strings"
	"testing"
)

func TestSummary(t *testing.T) {
	round := func(stock, ours float64, result int64) map[string]Run {
		return map[string]Run{Stock: {Time: stock, Result: result}, "ours": {Time: ours, Result: result}}
	}
	results := &Results{Setup: Setup{Arms: []string{Stock, "ours"}, TimeLimit: 9000}, Queries: []Query{
		{Number: 1, TrueRows: 7, Runs: []map[string]Run{round(100, 900, 7), round(120, 170, 7)}}, // on the line, at best
		{Number: 2, TrueRows: 7, Runs: []map[string]Run{round(100, 171, 7)}},
		{Number: 3, TrueRows: 7},
		{Number: 4, TrueRows: LargeRows, Runs: []map[string]Run{{Stock: {Time: 9000, TimedOut: true}, "ours": {Time: 50, Result: 8}}}},
	}}
	dir := t.TempDir()
	if err := results.Save(dir); err != nil {
		t.Fatal(err)
	}
	loaded, err := Load(dir)
	if err != nil {
		t.Fatal(err)
	}
	want := Summary{
		Small: map[string]Total{Stock: {Queries: 2, Time: 200}, "ours": {Queries: 2, Time: 341, Slower: []int{2}}},
		Large: map[string]Total{Stock: {Queries: 1, Time: 9000, TimedOut: 1}, "ours": {Queries: 1, Time: 50}},
		Wrong: []string{"query 4 returned 8 in the arm ours, and its true count is 200000000"},
	}
	if !reflect.DeepEqual(loaded.Summary, want) {
		t.Errorf("got %+v, want %+v", loaded.Summary, want)
	}
	var text strings.Builder
	loaded.Print(&text)
	if strings.Contains(text.String(), "returned its true count") {
		t.Errorf("a wrong result is reported as checked:\n%s", &text)
	}
}
