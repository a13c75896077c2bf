package dataset

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/pgsketch/pgsketch/internal/bench/textfile"
)

// Dialect is a kind of CSV file. In both, an empty field is NULL, and blank lines and lines that start
// with # or -- are skipped. encoding/csv reads neither backslash escapes nor the difference between
// NULL and "".
type Dialect uint8

const (
	// Headed files name their columns, in any order, and double a quote inside quotes. The header
	// shows whether commas, semicolons, tabs or bars separate the fields.
	Headed Dialect = iota
	// Backslashed files have no header, and a backslash escapes a quote or a backslash inside quotes.
	Backslashed
)

// maxRecordBytes stops a stray quote from swallowing the rest of a large file.
const maxRecordBytes = 16 << 20

// FromCSV returns a table whose rows are in the file at path, which must exist.
func FromCSV(name string, columns []Column, path string, dialect Dialect) (Table, error) {
	if _, err := os.Stat(path); err != nil {
		return Table{}, err
	}
	write := func(w io.Writer) error {
		converter := csvConverter{columns: columns, dialect: dialect, separator: ',', out: w}
		return converter.convert(path)
	}
	return Table{Name: name, Columns: columns, Origin: path, WriteRows: write}, nil
}

type field struct {
	end    int // in csvConverter.text; the field starts where the one before it ends
	quoted bool
}

// csvConverter turns one CSV file into the text format of COPY.
type csvConverter struct {
	columns   []Column
	dialect   Dialect
	separator byte
	out       io.Writer
	// fieldOf is each column's place in a record, and width a record's number of fields.
	fieldOf []int
	width   int
	rows    int

	// The record being read, which spans lines while a quote is open.
	start           textfile.Position
	text            []byte
	fields          []field
	inQuote, quoted bool
	row             []byte
}

func (c *csvConverter) convert(path string) error {
	if c.dialect == Backslashed {
		c.width = len(c.columns)
		for i := range c.columns {
			c.fieldOf = append(c.fieldOf, i)
		}
	}
	if err := textfile.EachLine(path, c.readLine); err != nil {
		return err
	}
	if c.inQuote {
		return c.unclosedQuote()
	}
	if c.rows == 0 {
		return fmt.Errorf("%s has no rows; fetch the file again", path)
	}
	return nil
}

func (c *csvConverter) unclosedQuote() error {
	return c.start.Errorf("a quote opens in this row and is never closed")
}

func (c *csvConverter) readLine(at textfile.Position, line []byte) error {
	if c.inQuote {
		if len(c.text) > maxRecordBytes {
			return c.unclosedQuote()
		}
		c.text = append(c.text, '\n')
	} else {
		if textfile.IsBlankOrComment(line) || c.fieldOf == nil && bytes.HasPrefix(line, []byte("sep=")) {
			return nil
		}
		if i := bytes.IndexAny(line, ",;\t|"); c.fieldOf == nil && i >= 0 {
			c.separator = line[i]
		}
		c.start, c.text, c.fields = at, c.text[:0], c.fields[:0]
	}
	c.split(line)
	switch {
	case c.inQuote, len(bytes.TrimSpace(c.text)) == 0:
		return nil
	case c.fieldOf == nil:
		return c.readHeader()
	}
	return c.writeRow()
}

func (c *csvConverter) split(line []byte) {
	escape := byte('"')
	if c.dialect == Backslashed {
		escape = '\\'
	}
	for i := 0; i < len(line); i++ {
		switch b := line[i]; {
		case c.inQuote && b == escape && i+1 < len(line) && (line[i+1] == '"' || line[i+1] == escape):
			i++
			c.text = append(c.text, line[i])
		case b == '"':
			c.inQuote, c.quoted = !c.inQuote, true
		case b == c.separator && !c.inQuote:
			c.endField()
		default:
			c.text = append(c.text, b)
		}
	}
	if !c.inQuote {
		c.endField()
	}
}

func (c *csvConverter) endField() {
	c.fields = append(c.fields, field{end: len(c.text), quoted: c.quoted})
	c.quoted = false
}

func (c *csvConverter) field(i int) []byte {
	if i == 0 {
		return c.text[:c.fields[0].end]
	}
	return c.text[c.fields[i-1].end:c.fields[i].end]
}

func (c *csvConverter) readHeader() error {
	names := make([]string, len(c.fields))
	for i := range names {
		names[i] = strings.ToLower(strings.TrimSpace(string(c.field(i))))
	}
	for _, column := range c.columns {
		i := slices.Index(names, column.Name)
		if i < 0 {
			return c.start.Errorf("the header has no column %q; the first row must name the columns %s",
				column.Name, c.columnNames())
		}
		if slices.Contains(names[i+1:], column.Name) {
			return c.start.Errorf("the header names the column %q twice; remove one", column.Name)
		}
		c.fieldOf = append(c.fieldOf, i)
	}
	c.width = len(names)
	return nil
}

func (c *csvConverter) columnNames() string {
	names := make([]string, len(c.columns))
	for i, column := range c.columns {
		names[i] = column.Name
	}
	return strings.Join(names, ", ")
}

func (c *csvConverter) writeRow() error {
	if len(c.fields) != c.width {
		return c.start.Errorf("the row has %d fields and should have %d (%s)", len(c.fields), c.width, c.columnNames())
	}
	c.row = c.row[:0]
	for i, column := range c.columns {
		value := c.field(c.fieldOf[i])
		var err error
		if c.row, err = appendValue(c.row, column.Type, value, c.fields[c.fieldOf[i]].quoted); err != nil {
			return c.start.Errorf("column %s: %q %w", column.Name, value, err)
		}
		if i == 0 && string(c.row) == Null {
			return c.start.Errorf("column %s is the table's key and must have a value", column.Name)
		}
		c.row = append(c.row, '\t')
	}
	c.row[len(c.row)-1] = '\n'
	c.rows++
	_, err := c.out.Write(c.row)
	return err
}
