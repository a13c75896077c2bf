package sqlfile

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/sqltext"
)

var (
	commandName = regexp.MustCompile(`^\\([A-Za-z_]*)`)
	// A value is a bare word or a plain quoted one. Anything else takes psql, a shell or pgbench to work out.
	assignment    = regexp.MustCompile("^\\s*(\\w+)(?:\\s+(?:'((?:[^'\\\\]|'')*)'|([^\\s'`:(\\\\]+)))?\\s*$")
	variableUse   = regexp.MustCompile(`^:(?:([A-Za-z_]\w*)|'(\w+)'|"(\w+)")`)
	copyFromStdin = regexp.MustCompile(`(?i)\bfrom\s+stdin\b`)
)

// command reads a backslash command. Most only change what psql prints.
func (s *splitter) command() error {
	if strings.HasPrefix(s.rest, `\;`) {
		s.skip(1)
		return nil
	}
	at, name := s.at, commandName.FindStringSubmatch(s.rest)[1]
	line, _, more := strings.Cut(s.restOfLine()[1:], `\\`)
	arguments := strings.TrimPrefix(line, name)
	s.skip(1 + len(line))
	if more {
		s.skip(2)
	}
	switch name {
	case "g", "gx", "gset", "gexec", "gdesc", "watch", "crosstabview":
		return s.finish()
	case "q", "quit":
		s.rest = ""
	case "r", "reset":
		s.reset()
	case "set", "unset":
		s.assign(name == "set", arguments)
	case "i", "ir", "include", "include_relative":
		s.note(at.String(), name, "is not followed. Give that file too.")
	case "copy":
		s.note(at.String(), name, "is not run.")
		if copyFromStdin.MatchString(arguments) {
			s.skipData()
		}
	case "c", "connect":
		s.note(at.String(), name, "is ignored: every statement runs in this database, as this role.")
	case "if":
		return at.Errorf(`\if leaves open which statements would run; keep the branch that you want`)
	}
	return nil
}

func (s *splitter) note(at, command, text string) {
	s.file.Notices = append(s.file.Notices, fmt.Sprintf(`%s: \%s %s`, at, command, text))
}

func (s *splitter) assign(set bool, arguments string) {
	if match := assignment.FindStringSubmatch(arguments); set && match != nil {
		s.variables[match[1]] = strings.ReplaceAll(match[2], "''", "'") + match[3]
	} else if words := strings.Fields(arguments); len(words) > 0 {
		delete(s.variables, words[0])
	}
}

// variable fills in :name, :'name' and :"name". One with no value stays, since it may be an array slice.
func (s *splitter) variable() {
	if strings.HasPrefix(s.rest, "::") {
		s.keep(2)
		return
	}
	use := variableUse.FindStringSubmatch(s.rest)
	if use == nil {
		s.keep(1)
		return
	}
	name := cmp.Or(use[1], use[2], use[3])
	value, known := s.variables[name]
	switch {
	case !known:
		s.statement.Unset, value = cmp.Or(s.statement.Unset, name), use[0]
	case use[2] != "":
		value = sqltext.Literal(value)
	case use[3] != "":
		value = pgx.Identifier{value}.Sanitize()
	}
	s.write(value)
	s.skip(len(use[0]))
}
