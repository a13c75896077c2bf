// Package sqlfile reads statements from files of SQL, as editors save them and as psql would run them.
package sqlfile

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"golang.org/x/text/encoding"

	"github.com/pgsketch/pgsketch/internal/bench/textfile"
)

const maxFileBytes = 64 << 20

// Statement is one statement, without the comments before it and without its semicolon.
type Statement struct {
	At   textfile.Position
	Text string
	// Words are its first few keywords and names, in upper case.
	Words []string
	// Unset names a psql variable in it that has no value.
	Unset string
}

// File is the statements of one file.
type File struct {
	Statements []Statement
	// Notices say what was assumed or left out.
	Notices []string
}

// Read reads files, the .sql files below directories, and stdin for "-". The encoding is for files that do not
// start with a byte-order mark, and may be nil.
func Read(paths []string, stdin io.Reader, given encoding.Encoding) (files []*File, err error) {
	for _, path := range paths {
		names, err := expand(path)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			file, err := readFile(name, stdin, given)
			if err != nil {
				return nil, err
			}
			files = append(files, file)
		}
	}
	return files, nil
}

func expand(path string) (names []string, err error) {
	if info, err := os.Stat(path); path == "-" || err != nil || !info.IsDir() {
		return []string{path}, nil //nolint:nilerr // Opening it will say what is wrong.
	}
	err = fs.WalkDir(os.DirFS(path), ".", func(name string, entry fs.DirEntry, err error) error {
		hidden := err == nil && name != "." && strings.HasPrefix(entry.Name(), ".")
		switch {
		case err != nil:
			return fmt.Errorf("%s: %w", path, err)
		case hidden && entry.IsDir():
			return fs.SkipDir
		case !hidden && !entry.IsDir() && strings.EqualFold(filepath.Ext(name), ".sql"):
			names = append(names, filepath.Join(path, name))
		}
		return nil
	})
	if err == nil && len(names) == 0 {
		err = fmt.Errorf("%s has no .sql file; name the files if they end otherwise", path)
	}
	return names, err
}

func readFile(path string, source io.Reader, given encoding.Encoding) (*File, error) {
	if path == "-" {
		path = "stdin"
	} else {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		source = file
	}
	data, err := io.ReadAll(io.LimitReader(source, maxFileBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("%s is larger than %d MiB; give the queries alone, without data", path, maxFileBytes>>20)
	}
	return Parse(path, data, given)
}

var wordBeyondASCII = regexp.MustCompile(`\w*[^\x00-\x7f][\pL\d]*`)

// Parse is Read for the bytes of one file.
func Parse(path string, data []byte, given encoding.Encoding) (*File, error) {
	text, guessed, err := decode(path, data, given)
	if err != nil {
		return nil, err
	}
	file, err := split(path, text)
	if err != nil || !guessed {
		return file, err
	}
	for _, s := range file.Statements {
		if span := wordBeyondASCII.FindStringIndex(s.Text); span != nil {
			at := s.At
			at.Line += strings.Count(s.Text[:span[0]], "\n")
			file.Notices = append(file.Notices, fmt.Sprintf("%s: this is not UTF-8, so it was read as Windows-1252, which gives %q. If that is wrong, use --encoding.",
				at, s.Text[span[0]:span[1]]))
			break
		}
	}
	return file, nil
}
