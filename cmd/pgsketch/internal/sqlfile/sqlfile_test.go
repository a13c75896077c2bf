package sqlfile

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// listing gives each statement with its line, then the notices, or else the error.
func listing(data string, given encoding.Encoding) string {
	file, err := Parse("f", []byte(data), given)
	if err != nil {
		return err.Error()
	}
	var lines []string
	for _, s := range file.Statements {
		lines = append(lines, fmt.Sprintf("%d %s", s.At.Line, s.Text))
	}
	return strings.Join(append(lines, file.Notices...), "|")
}

func TestSplit(t *testing.T) {
	for text, want := range map[string]string{
		"":                                       "",
		";;SELECT 1;\n\nSELECT\n2":               "1 SELECT 1|3 SELECT\n2",
		"-- it's; a\n/* a /* b; */ ' */ TABLE t": "2 TABLE t",
		"SELECT/* a\n*/1 -- b":                   "1 SELECT \n1",
		"/*+ HashJoin(a b) */ SELECT 1":          "1 /*+ HashJoin(a b) */ SELECT 1",
		`SELECT ';''--', ";""", '\';TABLE t`:     `1 SELECT ';''--', ";""", '\'|1 TABLE t`,
		`SELECT E'\';', date'\';TABLE t`:         `1 SELECT E'\';', date'\'|1 TABLE t`,
		"SELECT $a$;$$;$a$, a$b$, $1;TABLE t":    "1 SELECT $a$;$$;$a$, a$b$, $1|1 TABLE t",
		"SELECT\u00a01, '\u00a0';\ufeffTABLE t":  "1 SELECT 1, '\u00a0'|1 TABLE t",
		"CREATE RULE r DO (SELECT 1; SELECT 2)":  "1 CREATE RULE r DO (SELECT 1; SELECT 2)",
		"COPY t FROM stdin;\nit's\n\\.\nTABLE t": "1 COPY t FROM stdin|4 TABLE t",

		"CREATE FUNCTION f() BEGIN ATOMIC SELECT CASE END; SELECT 2; END;BEGIN;END": "1 CREATE FUNCTION f() BEGIN ATOMIC SELECT CASE END; SELECT 2; END|1 BEGIN|1 END",

		"\\timing on\n\\echo it's\nTABLE a \\gx\nTABLE b\\;TABLE c\n\\q\nTABLE d": "3 TABLE a|4 TABLE b|4 TABLE c",
		"\\x \\\\ TABLE a;\nSELECT \\r\nTABLE b":                                  "1 TABLE a|3 TABLE b",
		"\\set n 5\n\\set s 'it''s'\nSELECT :n::int, :'s', :\"n\", a[1:m]":        `3 SELECT 5::int, 'it''s', "5", a[1:m]`,
		"\\set n 5\n\\set n random(1, 9)\nSELECT :n":                              "3 SELECT :n",
		"\\copy t from stdin\nit's\n\\.\n\\i b.sql":                               `f:1: \copy is not run.|f:4: \i is not followed. Give that file too.`,

		"TABLE t;\nSELECT 'a":    "f:2: a ' opens here and is never closed; one may be missing on an earlier line",
		"\nSELECT $$a":           "f:2: a $$ opens here and is never closed",
		"\n/* /* */":             "f:2: a /* comment opens here and is never closed",
		"SELECT\n(1;\nSELECT 2;": "f:2: a bracket opens here and is never closed",
		"\n\\if :a\n":            `f:2: \if leaves open which statements would run; keep the branch that you want`,
	} {
		if got := listing(text, nil); got != want {
			t.Errorf("%q\n got %q\nwant %q", text, got, want)
		}
	}
}

func encoded(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	data, err := e.NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestEncodings(t *testing.T) {
	const text, want = "-- é\nSELECT\n'Zoë';\n", "2 SELECT\n'Zoë'"
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			if got := listing(encoded(t, e, strings.ReplaceAll(text, "\n", end)+"\x1a"), nil); got != want {
				t.Errorf("%v with %q: %q", e, end, got)
			}
		}
	}
	named := func(name string) encoding.Encoding {
		e, err := Encoding(name)
		if err != nil {
			t.Fatal(err)
		}
		return e
	}
	for _, c := range [][2]string{
		{listing("-- caf\xe9\nTABLE t", nil), "2 TABLE t"},
		{listing(encoded(t, charmap.Windows1252, text), nil), want + `|f:3: this is not UTF-8, so it was read as Windows-1252, which gives "Zoë". If that is wrong, use --encoding.`},
		{listing(encoded(t, charmap.Windows1251, "\\encoding WIN1251\nTABLE да"), nil), "2 TABLE да"},
		{listing(encoded(t, charmap.ISO8859_2, "TABLE łódź"), named("LATIN2")), "1 TABLE łódź"},
		{listing(encoded(t, charmap.CodePage850, "TABLE é"), named("cp850")), "1 TABLE é"},
		{listing(encoded(t, japanese.ShiftJIS, "TABLE 表"), named("SJIS")), "1 TABLE 表"},
		{listing("SELECT '\ufffd'", nil), "1 SELECT '\ufffd'"},
		{listing("\ufeff\nTABLE caf\xe9", nil), "f:2: a byte here does not fit the file's encoding; save it as UTF-8, or name the right one with --encoding"},
		{listing("PGDMP\x01\x00", nil), "f:1: this is not text; give a file of SQL, and unpack it if it is compressed"},
	} {
		if c[0] != c[1] {
			t.Errorf(" got %q\nwant %q", c[0], c[1])
		}
	}
}

func TestDirectories(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"b.SQL", "a/c.sql", "notes.txt", "._b.sql", ".git/d.sql"} {
		_ = os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755)
		if err := os.WriteFile(filepath.Join(dir, name), nil, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if names, err := expand(dir); err != nil || !slices.Equal(names, []string{dir + "/a/c.sql", dir + "/b.SQL"}) {
		t.Errorf("%q, %v", names, err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("\\set a 'b'\nSELECT :'a', E'\\'', $q$;$q$ /* c */ \\g\nCOPY t FROM stdin;\n\\.\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := Parse("f", data, nil); err != nil && !strings.HasPrefix(err.Error(), "f:") {
			t.Errorf("no position in %v", err)
		}
	})
}
