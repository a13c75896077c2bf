package sqltext

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Word is one identifier as it was typed.
type Word struct {
	Text   string
	Quoted bool
}

// Spellings returns the names that the word may mean, best first. An unquoted word is folded as in
// SQL, but may also mean itself, since a shell strips the quotes from "Users".
func (w Word) Spellings() []string {
	letters := []byte(w.Text) // which need not be UTF-8
	for i, b := range letters {
		if 'A' <= b && b <= 'Z' {
			letters[i] += 'a' - 'A'
		}
	}
	folded := string(letters)
	if w.Quoted || folded == w.Text {
		return []string{w.Text}
	}
	return []string{folded, w.Text}
}

// String returns the word as it was typed.
func (w Word) String() string {
	if w.Quoted {
		return `"` + strings.ReplaceAll(w.Text, `"`, `""`) + `"`
	}
	return w.Text
}

// Table names a table. The schema's text is empty when none was given.
type Table struct{ Schema, Name Word }

// WholeSchema reports whether the name is schema.*.
func (t Table) WholeSchema() bool { return t.Name == Word{Text: "*"} && t.Schema.Text != "" }

// String returns the name as it was typed.
func (t Table) String() string {
	if t.Schema.Text == "" {
		return t.Name.String()
	}
	return t.Schema.String() + "." + t.Name.String()
}

// Key names columns of one table.
type Key struct {
	Table   Table
	Columns []Word
}

// Join pairs the columns of two keys, in order.
type Join struct{ Left, Right Key }

// ParseTables reads names such as orders or sales."Items", separated by commas.
func ParseTables(text string) ([]Table, error) {
	p := &parser{rest: text}
	var tables []Table
	p.takeSeparators()
	for more := true; more; more = p.takeSeparators() {
		tables = append(tables, p.table(p.path()))
	}
	return tables, p.finish(text, "table or schema.table, separated by commas")
}

// ParsePaths reads names of one to three words, such as users, users.email or auth.users.email,
// separated by commas. Only the database can tell a schema from a table in them.
func ParsePaths(text string) ([][]Word, error) {
	p := &parser{rest: text}
	var paths [][]Word
	p.takeSeparators()
	for more := true; more; more = p.takeSeparators() {
		path := p.path()
		if len(path) > 3 {
			p.fail("a name has too many dots")
		}
		paths = append(paths, path)
	}
	return paths, p.finish(text, "table or table.column, each with a schema or without, separated by commas")
}

// ParseColumn reads table.column or schema.table.column.
func ParseColumn(text string) (Key, error) {
	p := &parser{rest: text}
	var key Key
	p.key(&key, 1)
	if len(key.Columns) > 1 {
		p.fail("it names several columns")
	}
	return key, p.finish(text, "table.column")
}

// ParseJoins reads joins such as a.x=b.y, separated by commas or semicolons. A composite key is
// a(x,y)=b(x,y), a.(x,y)=b.(x,y), (a.x,a.y)=(b.x,b.y), a.x,a.y=b.x,b.y or a.x=b.x AND a.y=b.y.
func ParseJoins(text string) ([]Join, error) {
	p := &parser{rest: text}
	var joins []Join
	p.takeSeparators()
	for more := true; more; more = p.takeSeparators() {
		var join Join
		for more := true; more; more = p.takeAnd() {
			p.key(&join.Left, len(text))
			p.expect("=")
			p.key(&join.Right, len(join.Left.Columns))
		}
		if left, right := len(join.Left.Columns), len(join.Right.Columns); left != right {
			p.fail(fmt.Sprintf("its sides have %d and %d columns", left, right))
		}
		joins = append(joins, join)
	}
	return joins, p.finish(text, "a.x=b.y, or a(x,y)=b(x,y) for a composite key")
}

const (
	spaces      = " \t\r\n"
	punctuation = `.,;=()"` + spaces
)

// parser keeps its first error, and takes nothing after it.
type parser struct {
	rest string
	err  error
}

func (p *parser) fail(why string) {
	if p.err == nil {
		p.err = errors.New(why)
	}
	p.rest = ""
}

func (p *parser) unexpected(want string) {
	if p.rest == "" {
		p.fail("expected " + want + " at the end")
	}
	p.fail(fmt.Sprintf("expected %s at %q", want, p.rest))
}

func (p *parser) finish(text, form string) error {
	if strings.Trim(p.rest, spaces) != "" {
		p.unexpected("the end")
	}
	if p.err != nil {
		return fmt.Errorf("cannot read %q: %w; the form is %s", text, p.err, form)
	}
	return nil
}

func (p *parser) take(token string) (found bool) {
	p.rest, found = strings.CutPrefix(strings.TrimLeft(p.rest, spaces), token)
	return found
}

// takeSeparators reports whether another item of a list follows. Empty items, as after a trailing
// comma, are passed over.
func (p *parser) takeSeparators() bool {
	before := strings.TrimLeft(p.rest, spaces)
	p.rest = strings.TrimLeft(before, ",;"+spaces)
	return p.rest != before && p.rest != "" && p.rest[0] != ')'
}

func (p *parser) takeAnd() bool { return p.take("AND ") || p.take("and ") }

func (p *parser) expect(token string) {
	if !p.take(token) {
		p.unexpected(`"` + token + `"`)
	}
}

func (p *parser) word() Word {
	var word Word
	word.Quoted = p.take(`"`)
	if word.Quoted {
		for {
			part, rest, closed := strings.Cut(p.rest, `"`)
			if !closed {
				p.fail("a quote is not closed")
				break
			}
			word.Text += part
			var doubled bool
			p.rest, doubled = strings.CutPrefix(rest, `"`)
			if !doubled {
				break
			}
			word.Text += `"`
		}
	} else {
		end := strings.IndexAny(p.rest+" ", punctuation)
		word.Text, p.rest = p.rest[:end], p.rest[end:]
	}
	if word.Text == "" {
		p.unexpected("a name")
	}
	return word
}

// path reads words separated by dots, and stops at a dot that a parenthesis follows.
func (p *parser) path() []Word {
	words := []Word{p.word()}
	for p.take(".") && !strings.HasPrefix(p.rest, "(") {
		words = append(words, p.word())
	}
	return words
}

func (p *parser) table(path []Word) Table {
	switch len(path) {
	case 0:
		p.fail("a column has no table")
	case 1:
		return Table{Name: path[0]}
	case 2:
		return Table{Schema: path[0], Name: path[1]}
	default:
		p.fail("a name has too many dots")
	}
	return Table{}
}

// key adds columns to a key. Outside parentheses it stops at limit, so that a comma can end a join.
func (p *parser) key(key *Key, limit int) {
	for more := true; more; more = len(key.Columns) < limit && p.take(",") {
		var table []Word
		if !p.take("(") {
			table = p.path()
			if !p.take("(") {
				p.addColumn(key, table)
				continue
			}
		}
		for more := true; more; more = p.takeSeparators() {
			p.addColumn(key, slices.Concat(table, p.path()))
		}
		p.expect(")")
	}
}

func (p *parser) addColumn(key *Key, path []Word) {
	table, column := path[:len(path)-1], path[len(path)-1]
	if key.Columns == nil {
		key.Table = p.table(table)
	} else if len(table) > 0 && p.table(table) != key.Table {
		p.fail("the columns of one side must belong to one table")
	}
	key.Columns = append(key.Columns, column)
}
