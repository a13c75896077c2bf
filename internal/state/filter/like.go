package filter

import (
	"bytes"
	"unicode/utf8"
)

// Pattern is a LIKE pattern: bytes to match, and the wildcards below.
type Pattern []int16

// An underscore stands for AnyByte or AnyRune, by the encoding.
const (
	anyRun int16 = -1 - iota
	AnyByte
	AnyRune
)

// ParsePattern reads a pattern whose escape is a backslash. ok is false if it ends in one.
func ParsePattern(text []byte, underscore int16) (pattern Pattern, ok bool) {
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '%':
			pattern = append(pattern, anyRun)
		case '_':
			pattern = append(pattern, underscore)
		case '\\':
			i++
			if i == len(text) {
				return nil, false
			}
			fallthrough
		default:
			pattern = append(pattern, int16(text[i]))
		}
	}
	return pattern, true
}

// match backtracks only to the latest %, which is enough and keeps the work quadratic at worst.
func (p Pattern) match(text []byte) bool {
	at, next := 0, 0
	retryAt, retryNext := -1, 0
	for at < len(text) {
		if next < len(p) {
			switch token := p[next]; {
			case token == anyRun:
				next++
				if next == len(p) {
					return true
				}
				retryAt, retryNext = at, next
				continue
			case token == AnyRune && utf8.RuneStart(text[at]):
				_, size := utf8.DecodeRune(text[at:])
				at, next = at+size, next+1
				continue
			case token == AnyByte || token == int16(text[at]):
				at, next = at+1, next+1
				continue
			}
		}
		if retryAt < 0 {
			return false
		}
		retryAt++
		if token := p[retryNext]; token >= 0 {
			skip := bytes.IndexByte(text[retryAt:], byte(token))
			if skip < 0 {
				return false
			}
			retryAt += skip
		}
		at, next = retryAt, retryNext
	}
	for next < len(p) && p[next] == anyRun {
		next++
	}
	return next == len(p)
}
