package workload

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/pgsketch/pgsketch/internal/bench/textfile"
)

var (
	entryStart = regexp.MustCompile(`(?i)^(\d+\s*(\|\||\t)\s*)?select\b`)
	entryForm  = regexp.MustCompile(`^(?:(\d+)\s*(?:\|\||\t))?(.*?)(?:\|\|\s*(\d+)\s*(?:\|\|\s*(\d+))?)?$`)
)

// ReadFile reads a file of queries in any of the benchmark's forms:
//
//	SQL
//	count||SQL, or with a tab
//	SQL||parent
//	SQL||parent||count
//
// Each query starts on a new line and may go on over several. Comments (--, # and /* */) are skipped.
func ReadFile(path string) ([]*Query, error) {
	entries, err := readEntries(path)
	if err != nil {
		return nil, err
	}
	if len(entries) == 0 {
		return nil, fmt.Errorf("%s has no queries", path)
	}
	queries := make([]*Query, len(entries))
	for i, entry := range entries {
		if queries[i], err = parseEntry(entry.text); err != nil {
			return nil, entry.at.Errorf("%w", err)
		}
		queries[i].At = entry.at
	}
	return queries, nil
}

type entry struct {
	at   textfile.Position
	text string
}

func readEntries(path string) ([]entry, error) {
	var entries []entry
	var comments commentStripper
	err := textfile.EachLine(path, func(at textfile.Position, line []byte) error {
		// Text pasted from a web page has no-break spaces.
		text := strings.TrimSpace(comments.strip(at, strings.ReplaceAll(string(line), "\u00a0", " ")))
		switch {
		case text == "":
		case len(entries) == 0 || entryStart.MatchString(text) || strings.Contains(entries[len(entries)-1].text, ";"):
			entries = append(entries, entry{at, text})
		default:
			entries[len(entries)-1].text += " " + text
		}
		return nil
	})
	if err == nil && comments.open != nil {
		err = comments.open.Errorf("a /* comment opens here and is never closed")
	}
	return entries, err
}

func parseEntry(text string) (*Query, error) {
	parts := entryForm.FindStringSubmatch(text)
	q, err := Parse(parts[2])
	if err != nil {
		return nil, err
	}
	if parts[1] != "" && parts[3] != "" {
		return nil, errors.New("numbers stand both before and after the query; write count||SQL or SQL||parent||count")
	}
	if count := parts[1] + parts[4]; count != "" {
		if q.Published, err = strconv.ParseInt(count, 10, 64); err != nil {
			return nil, fmt.Errorf("the count %s is out of range", count)
		}
	}
	if parts[3] != "" {
		if q.Parent, err = strconv.Atoi(parts[3]); err != nil {
			return nil, fmt.Errorf("the query number %s is out of range", parts[3])
		}
	}
	return q, nil
}

// commentStripper removes comments. It ignores quoting, since no constant of the grammar can hold
// the start of a comment.
type commentStripper struct {
	open *textfile.Position // where the /* comment that is being skipped began
}

var commentStart = regexp.MustCompile(`--|#|/\*`)

func (s *commentStripper) strip(at textfile.Position, line string) string {
	if s.open != nil {
		_, rest, closed := strings.Cut(line, "*/")
		if !closed {
			return ""
		}
		s.open, line = nil, rest
	}
	start := commentStart.FindStringIndex(line)
	switch {
	case start == nil:
		return line
	case line[start[0]] != '/':
		return line[:start[0]]
	}
	s.open = &at
	return line[:start[0]] + " " + s.strip(at, line[start[1]:])
}
