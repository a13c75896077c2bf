package sqlfile

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/pgsketch/pgsketch/internal/bench/textfile"
)

var (
	// The longer marks come first, since that of UTF-32 starts like that of UTF-16.
	byteOrderMarks = []struct {
		mark     string
		encoding encoding.Encoding
	}{
		{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
		{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
		{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
		{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
		{"\xef\xbb\xbf", unicode.UTF8},
	}
	// Names of PostgreSQL's that the standard lists lack.
	serverNames = map[string]string{
		"unicode": "utf-8", "latin7": "iso-8859-13", "latin9": "iso-8859-15", "latin10": "iso-8859-16", "win866": "ibm866",
		"koi8r": "koi8-r", "koi8u": "koi8-u", "uhc": "euc-kr", "euc_cn": "gbk", "cp932": "shift_jis",
	}
	windowsName      = regexp.MustCompile(`^win-?(\d+)$`)
	declaredEncoding = regexp.MustCompile(`(?im)^[ \t]*(?:\\encoding[ \t]+|SET\s+(?:NAMES|client_encoding\s*(?:=|TO))\s*)'?([\w-]+)`)
	lineEnds         = strings.NewReplacer("\r\n", "\n", "\r", "\n")
)

// Encoding finds a character set by one of its usual names, or by PostgreSQL's.
func Encoding(name string) (encoding.Encoding, error) {
	lower := strings.ToLower(strings.TrimSpace(name))
	for _, spelling := range []string{serverNames[lower], windowsName.ReplaceAllString(lower, "windows-$1"), strings.ReplaceAll(lower, "_", "-")} {
		if found, err := htmlindex.Get(spelling); err == nil {
			return found, nil
		}
		if found, _ := ianaindex.IANA.Encoding(spelling); found != nil {
			return found, nil
		}
	}
	return nil, fmt.Errorf("the encoding %q is not known; try a name such as windows-1250, latin1 or shift_jis", name)
}

// choose prefers what the bytes prove, then what the user says, then what the file says. It returns nil if nothing tells.
func choose(data []byte, given encoding.Encoding) encoding.Encoding {
	for _, known := range byteOrderMarks {
		if bytes.HasPrefix(data, []byte(known.mark)) {
			return known.encoding
		}
	}
	// SQL starts with ASCII, which has a zero byte in UTF-16.
	if len(data) >= 2 && data[0] != 0 && data[1] == 0 {
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	} else if len(data) >= 2 && data[0] == 0 && data[1] != 0 {
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	if given != nil {
		return given
	}
	if utf8.Valid(data) {
		return unicode.UTF8
	}
	if match := declaredEncoding.FindSubmatch(data); match != nil {
		if declared, err := Encoding(string(match[1])); err == nil {
			return declared
		}
	}
	return nil
}

// decode returns a file as UTF-8 with LF line ends, and whether its encoding is a guess.
func decode(path string, data []byte, given encoding.Encoding) (text string, guessed bool, err error) {
	chosen := choose(data, given)
	if guessed = chosen == nil; guessed {
		chosen = charmap.Windows1252
	}
	decoded, err := chosen.NewDecoder().Bytes(data)
	if err != nil {
		return "", false, fmt.Errorf("%s: %w", path, err)
	}
	// DOS ended a file with Ctrl-Z.
	text = lineEnds.Replace(strings.TrimRight(string(decoded), "\x1a"))
	at := func(offset int) textfile.Position {
		return textfile.Position{Path: path, Line: 1 + strings.Count(text[:offset], "\n")}
	}
	if offset := strings.IndexByte(text, 0); offset >= 0 {
		return "", false, at(offset).Errorf("this is not text; give a file of SQL, and unpack it if it is compressed")
	}
	if encodable, _ := chosen.NewEncoder().Bytes([]byte("\ufffd")); !guessed && (len(encodable) == 0 || !bytes.Contains(data, encodable)) {
		if offset := strings.IndexRune(text, utf8.RuneError); offset >= 0 {
			return "", false, at(offset).Errorf("a byte here does not fit the file's encoding; save it as UTF-8, or name the right one with --encoding")
		}
	}
	return text, guessed, nil
}
