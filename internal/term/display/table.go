// Package display lays out tables, counts and sizes for people to read.
package display

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Table collects rows and prints them in columns.
type Table struct {
	right []bool
	rows  [][]string
}

// NewTable starts a table. A heading that starts with ">" aligns its column to the right.
func NewTable(headings ...string) *Table {
	t := &Table{right: make([]bool, len(headings)), rows: [][]string{make([]string, len(headings))}}
	for i, heading := range headings {
		t.rows[0][i], t.right[i] = strings.CutPrefix(heading, ">")
	}
	return t
}

// Text makes anybody's data safe for a terminal, by quoting it if it has control characters or stray bytes.
func Text(text string) string {
	if strings.ContainsFunc(text, unicode.IsControl) || !utf8.ValidString(text) {
		return strconv.Quote(text)
	}
	return text
}

// Add appends a row. Its cells go through Text.
func (t *Table) Add(cells ...string) {
	row := make([]string, len(t.right))
	for i, cell := range cells {
		row[i] = Text(cell)
	}
	t.rows = append(t.rows, row)
}

// Print writes the table, without the columns that are empty in every row.
func (t *Table) Print(w io.Writer, indent string) {
	widths, used := make([]int, len(t.right)), make([]bool, len(t.right))
	for r, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
			used[i] = used[i] || r > 0 && cell != ""
		}
	}
	for _, row := range t.rows {
		var cells []string
		for i, cell := range row {
			if used[i] && t.right[i] {
				cells = append(cells, fmt.Sprintf("%*s", widths[i], cell))
			} else if used[i] {
				cells = append(cells, fmt.Sprintf("%-*s", widths[i], cell))
			}
		}
		fmt.Fprintln(w, strings.TrimRight(indent+strings.Join(cells, "  "), " "))
	}
}

// Indent puts a prefix before each line of a text. A carriage return ends a line too, as it does an SQL comment.
func Indent(prefix, text string) string {
	return prefix + strings.NewReplacer("\n", "\n"+prefix, "\r", "\n"+prefix).Replace(strings.TrimRight(text, "\n"))
}

// Some lists the first few names and counts the rest.
func Some(names []string) string {
	const few = 8
	if len(names) <= few {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:few], ", "), len(names)-few)
}
