package display

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// Count rounds a number and groups its thousands.
func Count[N int | int64 | float64](n N) string {
	if math.Abs(float64(n)) >= 1e15 {
		return fmt.Sprintf("%.3g", float64(n))
	}
	return message.NewPrinter(language.English).Sprintf("%d", int64(math.Round(float64(n))))
}

// Plural counts a noun that takes an s.
func Plural(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Count(n) + " " + noun
}

// Size is a number of bytes. It serves as the value of a flag.
type Size int64

var sizeUnits = []string{"B", "KiB", "MiB", "GiB", "TiB"}

// String rounds to the largest unit that fits.
func (s Size) String() string {
	value, unit := float64(s), 0
	for value >= 1024 && unit < len(sizeUnits)-1 {
		value, unit = value/1024, unit+1
	}
	return strings.TrimSuffix(strconv.FormatFloat(value, 'f', 1, 64), ".0") + sizeUnits[unit]
}

// Set reads a size such as 512MiB or 512Mi. As in postgresql.conf, 1MB is 1024 kB.
func (s *Size) Set(text string) error {
	text = strings.ToUpper(strings.TrimSpace(text))
	number := strings.TrimRight(text, "KMGTIB ")
	suffix := strings.TrimSpace(text[len(number):])
	value, err := strconv.ParseFloat(number, 64)
	for _, unit := range sizeUnits {
		if letter := unit[:1]; suffix == "" || suffix == letter || suffix == letter+"B" || suffix == letter+"I" || suffix == letter+"IB" {
			if err == nil && value >= 0 && value < math.MaxInt64 {
				*s = Size(value)
				return nil
			}
		}
		value *= 1024
	}
	return errors.New("expected a size such as 512MiB or 2GiB")
}

// Type names the flag's value in help.
func (*Size) Type() string { return "size" }

// Quantity is a number of things. It serves as the value of a flag.
type Quantity int

var (
	quantityForm  = regexp.MustCompile(`^(-?(?:\d{1,3}(?:,\d{3})+|[\d_]+)(?:\.\d+)?(?:E\d+)?) ?([KMG]I?)?$`)
	quantityUnits = map[string]float64{"": 1, "K": 1e3, "M": 1e6, "G": 1e9, "KI": 1 << 10, "MI": 1 << 20, "GI": 1 << 30}
)

// String gives the plain number.
func (q Quantity) String() string { return strconv.Itoa(int(q)) }

// Set reads a whole number such as 4000000, 4,000,000, 4e6, 4M or 64Ki.
func (q *Quantity) Set(text string) error {
	if n, err := strconv.ParseInt(text, 0, 0); err == nil {
		*q = Quantity(n)
		return nil
	}
	if match := quantityForm.FindStringSubmatch(strings.ToUpper(strings.TrimSpace(text))); match != nil {
		value, err := strconv.ParseFloat(strings.NewReplacer(",", "", "_", "").Replace(match[1]), 64)
		value *= quantityUnits[match[2]]
		if err == nil && math.Abs(value) < 1<<53 && math.Abs(value-math.Round(value)) < 1e-4 {
			*q = Quantity(math.Round(value))
			return nil
		}
	}
	return errors.New("expected a whole number such as 500000, 500k or 4M")
}

// Type names the flag's value in help.
func (*Quantity) Type() string { return "number" }
