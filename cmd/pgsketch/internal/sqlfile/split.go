package sqlfile

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pgsketch/pgsketch/internal/bench/textfile"
)

const keptWords = 4

var dollarQuote = regexp.MustCompile(`^\$(?:[\pL_][\pL\d_]*)?\$`)

// splitter cuts text into statements. It assumes standard_conforming_strings, which has long been the default.
type splitter struct {
	rest      string
	at        textfile.Position
	file      File
	variables map[string]string

	// These are about the statement so far.
	statement Statement
	text      strings.Builder
	lastWord  string
	brackets  []textfile.Position
	blocks    int  // open BEGIN ATOMIC, and CASE within it
	hasData   bool // it is COPY FROM stdin
}

func split(path, text string) (*File, error) {
	s := &splitter{rest: text, at: textfile.Position{Path: path, Line: 1}, variables: map[string]string{}}
	for s.rest != "" {
		if err := s.step(); err != nil {
			return nil, err
		}
	}
	return &s.file, s.finish()
}

func (s *splitter) skip(n int) string {
	token := s.rest[:n]
	s.rest = s.rest[n:]
	s.at.Line += strings.Count(token, "\n")
	return token
}

func (s *splitter) write(token string) {
	if s.text.Len() == 0 {
		s.statement.At = s.at
	}
	s.text.WriteString(token)
}

func (s *splitter) keep(n int) {
	s.write(s.rest[:n])
	s.skip(n)
}

// space keeps the line breaks within a statement, so that the server's error positions can be traced.
func (s *splitter) space(text string) {
	if s.text.Len() > 0 {
		s.text.WriteString(text)
	}
}

func (s *splitter) restOfLine() string {
	line, _, _ := strings.Cut(s.rest, "\n")
	return line
}

// Text from a web page or a word processor has spaces that the server would take for letters.
func isSpace(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

func isWordPart(r rune) bool {
	return r == '_' || r == '$' || unicode.IsLetter(r) || unicode.IsDigit(r) || r >= utf8.RuneSelf && !isSpace(r)
}

func (s *splitter) step() error {
	r, size := utf8.DecodeRuneInString(s.rest)
	switch {
	case r == '\n' || r == '\t':
		s.space(s.skip(1))
	case isSpace(r):
		s.skip(size)
		s.space(" ")
	case strings.HasPrefix(s.rest, "--"):
		s.skip(len(s.restOfLine()))
	case strings.HasPrefix(s.rest, "/*"):
		return s.blockComment()
	case r == '\'' || r == '"':
		return s.quoted(0, false)
	case strings.HasPrefix(s.rest, "E'") || strings.HasPrefix(s.rest, "e'"):
		return s.quoted(1, true)
	case r == '$' && dollarQuote.MatchString(s.rest):
		return s.dollarQuoted()
	case r == '\\':
		return s.command()
	case r == ':':
		s.variable()
	case r == ';' && len(s.brackets) == 0 && s.blocks == 0:
		s.skip(1)
		return s.finish()
	case r == '(' || r == '[':
		s.brackets = append(s.brackets, s.at)
		s.keep(1)
	case (r == ')' || r == ']') && len(s.brackets) > 0:
		s.brackets = s.brackets[:len(s.brackets)-1]
		s.keep(1)
	case isWordPart(r):
		s.word()
	default:
		s.keep(size)
	}
	return nil
}

// blockComment keeps a comment that may be a hint for pg_hint_plan, also before a statement.
func (s *splitter) blockComment() error {
	for i, depth := 0, 0; i+1 < len(s.rest); i++ {
		switch s.rest[i : i+2] {
		case "/*":
			depth, i = depth+1, i+1
		case "*/":
			depth, i = depth-1, i+1
		}
		if depth > 0 {
			continue
		}
		if strings.HasPrefix(s.rest, "/*+") {
			s.keep(i + 1)
		} else {
			s.space(" " + strings.Repeat("\n", strings.Count(s.skip(i+1), "\n")))
		}
		return nil
	}
	return s.at.Errorf("a /* comment opens here and is never closed")
}

func (s *splitter) quoted(start int, backslashes bool) error {
	quote := s.rest[start]
	for i := start + 1; i < len(s.rest); i++ {
		switch c := s.rest[i]; {
		case c == '\\' && backslashes, c == quote && i+1 < len(s.rest) && s.rest[i+1] == quote:
			i++
		case c == quote:
			s.keep(i + 1)
			return nil
		}
	}
	return s.at.Errorf("a %c opens here and is never closed; one may be missing on an earlier line", quote)
}

func (s *splitter) dollarQuoted() error {
	tag := dollarQuote.FindString(s.rest)
	body := strings.Index(s.rest[len(tag):], tag)
	if body < 0 {
		return s.at.Errorf("a %s opens here and is never closed", tag)
	}
	s.keep(body + 2*len(tag))
	return nil
}

func (s *splitter) word() {
	n := strings.IndexFunc(s.rest, func(r rune) bool { return !isWordPart(r) })
	if n < 0 {
		n = len(s.rest)
	}
	word, words := strings.ToUpper(s.rest[:n]), s.statement.Words
	s.keep(n)
	switch {
	case len(words) == 0:
	case words[0] == "CREATE" && s.lastWord == "BEGIN" && word == "ATOMIC", s.blocks > 0 && word == "CASE":
		s.blocks++
	case s.blocks > 0 && word == "END":
		s.blocks--
	case words[0] == "COPY" && s.lastWord == "FROM" && word == "STDIN":
		s.hasData = true
	}
	if s.lastWord = word; len(words) < keptWords {
		s.statement.Words = append(slices.Clip(words), word)
	}
}

func (s *splitter) finish() error {
	if len(s.brackets) > 0 {
		return s.brackets[0].Errorf("a bracket opens here and is never closed")
	} else if s.blocks > 0 {
		return s.statement.At.Errorf("this statement's BEGIN ATOMIC has no END")
	}
	if s.statement.Text = strings.TrimSpace(s.text.String()); s.statement.Text != "" {
		s.file.Statements = append(s.file.Statements, s.statement)
	}
	if s.hasData {
		s.skipData()
	}
	s.reset()
	return nil
}

func (s *splitter) reset() {
	s.statement, s.lastWord, s.brackets, s.blocks, s.hasData = Statement{}, "", nil, 0, false
	s.text.Reset()
}

// skipData passes the rows of a COPY, which end with \. or with the file.
func (s *splitter) skipData() {
	const end = "\n\\.\n"
	if n := strings.Index(s.rest, end); n >= 0 {
		s.skip(n + len(end))
	} else {
		s.rest = ""
	}
}
