package workload

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/bench/dataset"
)

const chain = "SELECT COUNT(*) FROM Shops as s, sales x, items i WHERE s.Id = x.Shop AND x.item=i.id AND i.size<=-3 AND x.at>'1970-01-01 00:00:02'::timestamp;"

func write(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "q.sql")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func TestVariantsReadTheSame(t *testing.T) {
	relations := []Relation{{"shops", "s", nil}, {"sales", "x", []Filter{{"at", ">", 2_000_000, true}}},
		{"items", "i", []Filter{{"size", "<=", -3, false}}}}
	classes := [][]Column{{{0, "id"}, {1, "shop"}}, {{1, "item"}, {2, "id"}}}
	for _, c := range []struct {
		entry     string
		published int64
		parent    int
	}{
		{chain, Unknown, Unknown},
		{strings.TrimSuffix(chain, ";"), Unknown, Unknown},
		{"12||" + chain, 12, Unknown},
		{"12\t" + chain, 12, Unknown},
		{chain + "||4", Unknown, 4},
		{chain + "||4||12 -- checked", 12, 4},
		{"# one\r\n\r\n/* two\nSELECT */ " + strings.ReplaceAll(chain, " AND", " -- it's\r\n\tand"), Unknown, Unknown},
	} {
		queries, err := ReadFile(write(t, "\ufeff"+c.entry+"\r\n"+c.entry))
		if err != nil || len(queries) != 2 {
			t.Fatalf("%q: got %d queries, %v", c.entry, len(queries), err)
		}
		for _, q := range queries {
			if q.Published != c.published || q.Parent != c.parent || !reflect.DeepEqual(q.Relations, relations) || !reflect.DeepEqual(q.Classes, classes) {
				t.Errorf("%q: got %+v", c.entry, q)
			}
		}
	}
}

func TestMistakesNameFileAndLine(t *testing.T) {
	const count = "SELECT COUNT(*) FROM "
	for entry, want := range map[string]string{
		"DELETE FROM shops;":                               "expected SELECT COUNT(*)",
		chain + " DROP TABLE shops;":                       "text follows the query's semicolon",
		"1||" + chain + "||2":                              "numbers stand both before and after",
		count + "a, b":                                     "the joins do not connect",
		count + "a, a":                                     "the alias a is used twice",
		count + "a WHERE b.x = 1":                          "b is not in the FROM list",
		count + "a WHERE a.x = 1 OR a.x = 2":               "expected a.x = b.y",
		count + "a WHERE a.x = '1/2/2024'":                 `"1/2/2024" is not a time`,
		count + "a, b WHERE a.x = b.x AND a.y = b.y":       "the joins form a cycle",
		count + "a WHERE a.x = 99999999999999999999":       "99999999999999999999 is out of range",
		count + "a, b, c, d, e, f, g, h, i, j, k, l, m, n": "the query joins more than 12",
		"/* " + chain:                                      "a /* comment opens here",
	} {
		_, err := ReadFile(write(t, chain+"\n\n"+entry))
		wantError(t, err, "q.sql:3: "+want)
	}
}

func TestJoinsFollowThePlannersOrder(t *testing.T) {
	q, err := Parse("SELECT COUNT(*) FROM a, b, c, d WHERE a.k = b.k AND c.k = b.k AND d.j = a.j")
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, set := range q.Joins() {
		got = append(got, strings.Join(q.Aliases(set), ""))
	}
	if want := []string{"ab", "ac", "ad", "bc", "abc", "abd", "acd", "abcd"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got, want := JoinColumns([]*Query{q, q}), []string{"a.k=b.k", "a.k=c.k", "d.j=a.j"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestEstimatesAreMatchedByOrder(t *testing.T) {
	const star = "SELECT COUNT(*) FROM t a, t b, t c WHERE a.k = b.k AND a.k = c.k;"
	pair := func(x, y string) string {
		return "SELECT COUNT(*) FROM t " + x + ", t " + y + " WHERE " + x + ".k = " + y + ".k;||0\n"
	}
	b := &Benchmark{Name: "Stars", Tables: []dataset.Table{{Name: "t", Columns: dataset.Columns("k integer", "")}}}
	// The third line stands for b and c, linked through a.
	if err := b.ReadQueries(write(t, star), write(t, pair("a", "b")+pair("c", "a")+star+"||0\n"+star+"||0\n")); err != nil {
		t.Fatal(err)
	}
	numbers := write(t, "\ufeff# method\r\n1.5\r\n-2\r\n\r\n3e2\r\n4\r\n")
	got, err := b.ReadEstimates(numbers)
	if want := []Counts{{0b011: 1.5, 0b101: 0, 0b110: 300, 0b111: 4}}; err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}

	_, err = b.ReadEstimates(write(t, "1\n2\n"))
	wantError(t, err, "has 2 estimates, but Stars has 4")
	_, err = b.ReadEstimates(write(t, "1\n2,5\n"))
	wantError(t, err, "q.sql:2: expected one number")
	slices.Reverse(b.SubQueries)
	_, err = b.ReadEstimates(numbers)
	wantError(t, err, "q.sql:2: expected the join of b, c")
	wantError(t, b.ReadQueries(write(t, "\nSELECT COUNT(*) FROM t WHERE t.z = 1"), write(t, star+"||0")), "q.sql:2: table t has no column z")
}
