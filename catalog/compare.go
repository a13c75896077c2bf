package catalog

import (
	"encoding/binary"
	"math"
	"strconv"

	"github.com/twmb/murmur3"
)

// Key returns the join key of a Present value. Values that are equal in SQL have equal keys, also
// across the number types, across Date and Timestamp, and across Text and Char. A whole number that
// fits an int64 is its own key.
func (t Type) Key(v Value) uint64 {
	switch t {
	case Float4, Float8, Decimal:
		return floatKey(floatOf(v))
	case Numeric:
		return numericKey(v)
	case Unsupported, Text, Char, UUID, Enum:
		if v.Bytes == nil {
			return uint64(v.Num) // 0 is also the hash of no bytes
		}
		return murmur3.Sum64(v.Bytes)
	default:
		return uint64(v.Num)
	}
}

func floatKey(f float64) uint64 {
	if whole, cmp := floorOfFloat(f); cmp == 0 {
		return uint64(whole)
	}
	var bits [8]byte
	binary.BigEndian.PutUint64(bits[:], uint64(floatValue(f).Num))
	return murmur3.Sum64(bits[:])
}

func numericKey(v Value) uint64 {
	n := numericOf(v)
	if whole, cmp := n.floor(); cmp == 0 {
		return uint64(whole)
	}
	// Past 15 digits, or near the ends of its range, a float64 would give two numbers one key.
	const safeWeight = 75
	if n.precision() <= decimalDigits && n.weight > -safeWeight && n.weight < safeWeight {
		return floatKey(n.float())
	}
	return murmur3.Sum64(v.Bytes)
}

// Float returns a Present value as a number: microseconds for dates and times, and NaN for a type
// that has no magnitude.
func (t Type) Float(v Value) float64 {
	switch t {
	case Float4, Float8, Decimal:
		return floatOf(v)
	case Numeric:
		return numericOf(v).float()
	case Unsupported, Text, Char, UUID, Enum:
		return math.NaN()
	default:
		return float64(v.Num)
	}
}

// Convert places a constant of type from among the values of a column of type to. With cmp 0, floor
// equals v. With 1, v lies above floor and below the next value, if there is one. With -1, v lies
// below every value. ok is false for types that do not compare without a session's settings.
//
// Where either type is a float, the other is first rounded to a float8, as PostgreSQL does; a column
// of integers or of type Numeric is taken to survive that rounding.
func Convert(v Value, from, to Type) (floor Value, cmp int, ok bool) {
	switch {
	case from == to, from.isText() && to.isText():
		return v, 0, to != Unsupported
	case v.Presence != Present:
		return v, 0, true
	case from.isNumber() && to.isNumber():
		floor, cmp = convertNumber(v, from, to)
		return floor, cmp, true
	case from == Date && to == Timestamp:
		if v.Num >= endMicros && v.Num != math.MaxInt64 {
			return Value{Num: endMicros - 1}, 1, true
		}
		return v, 0, true
	case from == Timestamp && to == Date:
		floor, err := dateValue(dayOf(v))
		if floor.Num != v.Num {
			cmp = 1
		}
		return floor, cmp, err == nil
	}
	return Value{}, 0, false
}

func (t Type) isText() bool   { return t == Text || t == Char }
func (t Type) isNumber() bool { return t >= Int2 && t <= Numeric }

func convertNumber(v Value, from, to Type) (Value, int) {
	fromFloat := from == Float4 || from == Float8
	switch {
	case to == Float8, to == Decimal && fromFloat:
		return floatValue(from.Float(v)), 0
	case to == Float4:
		return floorFloat4(from.Float(v))
	case to == Decimal:
		return floorDecimal(from.numeric(v))
	case to == Numeric:
		return Value{Bytes: from.numeric(v).appendCanonical(nil)}, 0
	}
	whole, cmp := v.Num, 0
	switch {
	case fromFloat:
		whole, cmp = floorOfFloat(floatOf(v))
	case from == Decimal, from == Numeric:
		whole, cmp = from.numeric(v).floor()
	}
	switch bounds := integerBounds[to]; {
	case whole < bounds.least:
		return Value{Num: bounds.least}, -1
	case whole > bounds.greatest:
		return Value{Num: bounds.greatest}, 1
	}
	return Value{Num: whole}, cmp
}

var integerBounds = [...]struct{ least, greatest int64 }{
	Int2: {math.MinInt16, math.MaxInt16},
	Int4: {math.MinInt32, math.MaxInt32},
	Int8: {math.MinInt64, math.MaxInt64},
	OID:  {0, math.MaxUint32},
}

// numeric returns a value of any number type as a numeric.
func (t Type) numeric(v Value) numeric {
	switch t {
	case Numeric:
		return numericOf(v)
	case Float4, Float8, Decimal:
		return numericFromFloat(floatOf(v))
	default:
		return parseNumeric(strconv.FormatInt(v.Num, 10))
	}
}

func floorOfFloat(f float64) (floor int64, cmp int) {
	switch whole := math.Floor(f); {
	case math.IsNaN(f), whole >= -math.MinInt64:
		return math.MaxInt64, 1
	case whole < math.MinInt64:
		return math.MinInt64, -1
	case whole != f:
		return int64(whole), 1
	default:
		return int64(whole), 0
	}
}

func floorFloat4(f float64) (Value, int) {
	near := float32(f)
	if float64(near) == f || math.IsNaN(f) {
		return floatValue(f), 0
	}
	if float64(near) > f {
		near = math.Nextafter32(near, float32(math.Inf(-1)))
	}
	return floatValue(float64(near)), 1
}

func floorDecimal(n numeric) (Value, int) {
	if !n.hasDigits() {
		return floatValue(n.float()), 0
	}
	mantissa, exponent := n.leading()
	cmp := 0
	if n.precision() > decimalDigits {
		cmp = 1
		if n.class == negative {
			mantissa++
		}
	}
	f := scaled(mantissa, exponent)
	switch {
	case f == 0 && n.class == negative:
		f, cmp = math.SmallestNonzeroFloat64, 1
	case math.IsInf(f, 0) && n.class == positive:
		f, cmp = math.MaxFloat64, 1
	case f == 0, math.IsInf(f, 0):
		cmp = 1
	}
	if n.class == negative {
		f = -f
	}
	return floatValue(f), cmp
}
