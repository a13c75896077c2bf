package dataset

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func convert(t *testing.T, columns string, dialect Dialect, content string) (string, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "t.csv")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	table, err := FromCSV("t", Columns(columns, ""), path, dialect)
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	err = table.WriteRows(&out)
	return out.String(), err
}

const voteColumns = "id integer, at timestamp, score smallint"

func TestHeadedVariantsLoadTheSame(t *testing.T) {
	const plain = "Id,At,Score\n1,2020-02-29 23:59:01,-7\n2,,\n"
	const want = "1\t2020-02-29 23:59:01\t-7\n2\t\\N\t\\N\n"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)
	for name, content := range map[string]string{
		"plain":            plain,
		"byte-order mark":  "\ufeff" + plain,
		"UTF-16":           utf16,
		"CRLF":             strings.ReplaceAll(plain, "\n", "\r\n"),
		"CR":               strings.ReplaceAll(plain, "\n", "\r"),
		"no final newline": strings.TrimSpace(plain),
		"blank lines":      "\n" + strings.ReplaceAll(plain, "\n", "\n  \n,,\n"),
		"comments":         "# it's \"exported\n" + strings.ReplaceAll(plain, "\n", "\n-- a, b\n"),
		"semicolons":       "sep=;\n" + strings.ReplaceAll(plain, ",", ";"),
		"tabs":             strings.ReplaceAll(plain, ",", "\t"),
		"other columns":    "score,note, ID ,at\n-7,\"a,\"\"b\"\"\n\n# c\",1,2020-02-29 23:59:01\n,,2,\n",
		"data frame":       "\"id\",\"at\",\"score\"\n1,\"2020-02-29 23:59:01\",-7.0\n2,NA,NaN\n",
	} {
		if got, err := convert(t, voteColumns, Headed, content); err != nil || got != want {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestBackslashedFiles(t *testing.T) {
	const content = `1,"say \"hi\", twice",` + "\r\n" + `2,"C:\\",""` + "\n\n" + `3,back\slash,"two` + "\n# lines\t\"\n"
	const want = "1\tsay \"hi\", twice\t\\N\n" + "2\tC:\\\\\t\n" + "3\tback\\\\slash\ttwo\\n# lines\\t\n"
	if got, err := convert(t, "id integer, title text, note text", Backslashed, content); err != nil || got != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestAmbiguityNamesFileAndLine(t *testing.T) {
	const header = "# votes\nid,at,score\n\n"
	for content, want := range map[string]string{
		header + "1,01/02/2024,3\n":             `t.csv:4: column at: "01/02/2024" is not a time`,
		header + "1,2024-02-01 10:00:00+02,3\n": "t.csv:4: column at",
		header + "1,,1.000\n":                   `t.csv:4: column score: "1.000" is not a whole number`,
		header + "1,,40000\n":                   "t.csv:4: column score: \"40000\" is out of range for type smallint",
		header + "1,,2\n3,\n":                   "t.csv:5: the row has 2 fields and should have 3",
		header + ",,2\n":                        "t.csv:4: column id is the table's key",
		header + "1,\",2\n3,,4\n":               "t.csv:4: a quote opens",
		header + "1,,\xe9\n":                    "t.csv:4: this is not UTF-8",
		header:                                  "t.csv has no rows",
		"1,,2\n":                                `t.csv:1: the header has no column "id"`,
		"id,at,score,Score\n":                   `t.csv:1: the header names the column "score" twice`,
	} {
		if _, err := convert(t, voteColumns, Headed, content); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", content, err, want)
		}
	}
}
