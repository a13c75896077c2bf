package sqltext

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestParseJoins(t *testing.T) {
	const composite = "[{{a [x y]} {b [u v]}}]"
	for text, want := range map[string]string{
		"a.x=b.y":                   "[{{a [x]} {b [y]}}]",
		` s.A.x = "T.""1"."c=d" `:   `[{{s.A [x]} {"T.""1" ["c=d"]}}]`,
		"a.x=b.y,c.z=d.w; e.k=f.k":  "[{{a [x]} {b [y]}} {{c [z]} {d [w]}} {{e [k]} {f [k]}}]",
		"a(x,y,)=b(u,v),":           composite,
		"a.x=b.y;":                  "[{{a [x]} {b [y]}}]",
		"a(x,y)=b(u,v)":             composite,
		"a.(x, y)=b.(u, v)":         composite,
		"(a.x,a.y)=(b.u,b.v)":       composite,
		"a.x,a.y=b.u,b.v":           composite,
		"a.x,y=b.u,v":               composite,
		"a.x = b.u AND a.y = b.v":   composite,
		"s.a(x,y)=s.b(u,v),a.k=c.k": "[{{s.a [x y]} {s.b [u v]}} {{a [k]} {c [k]}}]",
	} {
		joins, err := ParseJoins(text)
		if got := fmt.Sprint(joins); err != nil || got != want {
			t.Errorf("%s: got %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestParseJoinsNamesTheMistake(t *testing.T) {
	for text, want := range map[string]string{
		"":                "expected a name at the end",
		"a.x":             `expected "=" at the end`,
		"x=b.y":           "a column has no table",
		"a.x=b.y=c.z":     `expected the end at "=c.z"`,
		`a."x=b.y`:        "a quote is not closed",
		"a(x,y)=b(u)":     "2 and 1 columns",
		"a(x,y=b(u,v)":    `expected ")"`,
		"d.s.a.x=b.y":     "too many dots",
		"a.x,c.y=b.u,b.v": "one table",
	} {
		if _, err := ParseJoins(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestParseTables(t *testing.T) {
	tables, err := ParseTables(`Users, s."a,b", sales.*,, s."*", `)
	if got := fmt.Sprint(tables); err != nil || got != `[Users s."a,b" sales.* s."*"]` {
		t.Fatal(got, err)
	}
	if !tables[2].WholeSchema() || tables[3].WholeSchema() {
		t.Error("only an unquoted star means a whole schema")
	}
	if got := tables[0].Name.Spellings(); !slices.Equal(got, []string{"users", "Users"}) {
		t.Error(got)
	}
}

func TestLiteral(t *testing.T) {
	if got := Literals([]string{`it's`, `a\'b`}); got != `'it''s', E'a\\''b'` {
		t.Error(got)
	}
}
