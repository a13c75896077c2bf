// Package sqltext reads the names that users type and quotes the values that go into SQL.
package sqltext

import "strings"

// Literal quotes a string so that it reads the same whatever standard_conforming_strings is.
func Literal(value string) string {
	quoted := "'" + strings.ReplaceAll(value, "'", "''") + "'"
	if strings.Contains(value, `\`) {
		return "E" + strings.ReplaceAll(quoted, `\`, `\\`)
	}
	return quoted
}

// Literals quotes several strings and separates them with commas.
func Literals(values []string) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = Literal(value)
	}
	return strings.Join(quoted, ", ")
}
