package dataset

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// Null is NULL in the text format of COPY.
const Null = `\N`

var copyEscaper = strings.NewReplacer(`\`, `\\`, "\t", `\t`, "\n", `\n`)

// appendValue checks one field and appends it in the text format of COPY. The server would guess at
// 01/02/2024 and drop a time zone silently, so only forms with one meaning pass. An error completes
// a sentence whose subject is the value.
func appendValue(row []byte, t Type, value []byte, quoted bool) ([]byte, error) {
	if t == Text {
		if len(value) == 0 && !quoted {
			return append(row, Null...), nil
		}
		return append(row, copyEscaper.Replace(string(value))...), nil
	}
	value = bytes.TrimSpace(value)
	switch string(value) {
	case "", Null, "NULL", "null", "NA", "NaN":
		return append(row, Null...), nil
	}
	if t == Timestamp {
		if _, err := ParseTimestamp(string(value)); err != nil {
			return nil, err
		}
		return append(row, value...), nil
	}
	bits := 32
	if t == SmallInt {
		bits = 16
	}
	// Data frames write an integer column that has NULLs as 12.0.
	number, err := strconv.ParseInt(string(bytes.TrimSuffix(value, []byte(".0"))), 10, bits)
	if errors.Is(err, strconv.ErrRange) {
		return nil, fmt.Errorf("is out of range for type %s", t)
	} else if err != nil {
		return nil, errors.New("is not a whole number; write digits alone, without separators")
	}
	return strconv.AppendInt(row, number, 10), nil
}

// ParseTimestamp reads an ISO 8601 date, with or without a time of day, that has no time zone.
func ParseTimestamp(text string) (time.Time, error) {
	for _, layout := range []string{time.DateTime, time.DateOnly, "2006-01-02T15:04:05", "2006-01-02 15:04"} {
		if parsed, err := time.Parse(layout, text); err == nil {
			return parsed, nil
		}
	}
	return time.Time{}, errors.New("is not a time in the form 2010-07-19 19:39:07, without a zone")
}
