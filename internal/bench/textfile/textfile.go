// Package textfile reads text files line by line, however an editor or a spreadsheet saved them.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxLineBytes = 16 << 20

// Position is a line of a file.
type Position struct {
	Path string
	Line int
}

func (p Position) String() string { return fmt.Sprintf("%s:%d", p.Path, p.Line) }

// Errorf returns an error that starts with the position.
func (p Position) Errorf(format string, args ...any) error {
	return fmt.Errorf("%s: %w", p, fmt.Errorf(format, args...))
}

// EachLine calls visit with each line as UTF-8, without its ending. The bytes are reused. A byte-order
// mark selects UTF-8 or UTF-16, and a line may end in LF, CRLF or CR.
func EachLine(path string, visit func(at Position, line []byte) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()

	lines := bufio.NewScanner(transform.NewReader(file, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(make([]byte, 64<<10), maxLineBytes)
	lines.Split(splitLines)
	at := Position{Path: path, Line: 1}
	for ; lines.Scan(); at.Line++ {
		line := lines.Bytes()
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return at.Errorf("this is not UTF-8 text; save the file as UTF-8")
		}
		if err := visit(at, line); err != nil {
			return err
		}
	}
	if err := lines.Err(); errors.Is(err, bufio.ErrTooLong) {
		return at.Errorf("the line is longer than %d MiB; is this the right file?", maxLineBytes>>20)
	} else if err != nil {
		return at.Errorf("%w", err)
	}
	return nil
}

func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	switch {
	case end < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case end < 0, data[end] == '\r' && end+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}

// IsBlankOrComment reports whether a line is empty or starts with # or --.
func IsBlankOrComment(line []byte) bool {
	line = bytes.TrimSpace(line)
	return len(line) == 0 || line[0] == '#' || bytes.HasPrefix(line, []byte("--"))
}
