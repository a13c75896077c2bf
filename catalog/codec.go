package catalog

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"

	"github.com/pgsketch/pgsketch/internal/base/floatorder"
)

const (
	microsPerDay = 86_400_000_000
	// firstDay is PostgreSQL's earliest date, counted from 2000-01-01 as all its dates are.
	firstDay = -2_451_545
	// endDay is the first date that is no timestamp. Later dates do not fit in microseconds, so they
	// take one step each from endMicros, which keeps them above every finite timestamp.
	endDay    = 106_751_983
	endMicros = endDay * microsPerDay
)

// widths holds the length of the binary format of each type that has a fixed one.
var widths = [256]uint8{
	Bool: 1, Int2: 2, Int4: 4, Int8: 8, OID: 4, Float4: 4, Float8: 8,
	UUID: 16, Date: 4, Timestamp: 8, TimestampTZ: 8, Time: 8,
}

// Decode reads a value in PostgreSQL's binary send format. The result's Bytes alias data or are
// appended to *scratch, which may be nil.
func Decode(t Type, data []byte, scratch *[]byte) (Value, error) {
	if width := int(widths[t]); width != 0 && width != len(data) {
		return Value{}, fmt.Errorf("catalog: a value of type %d has %d bytes, not %d", t, len(data), width)
	}
	switch t {
	case Int4:
		return Value{Num: int64(int32(binary.BigEndian.Uint32(data)))}, nil
	case Int8, Timestamp, TimestampTZ, Time:
		return Value{Num: int64(binary.BigEndian.Uint64(data))}, nil
	case Int2:
		return Value{Num: int64(int16(binary.BigEndian.Uint16(data)))}, nil
	case OID:
		return Value{Num: int64(binary.BigEndian.Uint32(data))}, nil
	case Bool:
		return Value{Num: int64(min(data[0], 1))}, nil
	case Float4:
		return floatValue(float64(math.Float32frombits(binary.BigEndian.Uint32(data)))), nil
	case Float8:
		return floatValue(math.Float64frombits(binary.BigEndian.Uint64(data))), nil
	case Date:
		return dateValue(int32(binary.BigEndian.Uint32(data)))
	case Text, Enum, UUID, Unsupported:
		return Value{Bytes: data}, nil
	case Char:
		return Value{Bytes: bytes.TrimRight(data, " ")}, nil
	case Decimal:
		if f, ok := shortDecimal(data); ok {
			return floatValue(f), nil
		}
		return decodeNumeric(t, data, scratch)
	case Numeric:
		return decodeNumeric(t, data, scratch)
	default:
		return Value{}, fmt.Errorf("catalog: unknown type %d", t)
	}
}

// Encode is the inverse of Decode. It returns nil for a value that is not Present.
func Encode(t Type, v Value) []byte {
	if v.Presence != Present {
		return nil
	}
	switch t {
	case Bool:
		return []byte{byte(v.Num)}
	case Int2:
		return binary.BigEndian.AppendUint16(nil, uint16(v.Num))
	case Int4, OID:
		return binary.BigEndian.AppendUint32(nil, uint32(v.Num))
	case Int8, Timestamp, TimestampTZ, Time:
		return binary.BigEndian.AppendUint64(nil, uint64(v.Num))
	case Float4:
		return binary.BigEndian.AppendUint32(nil, math.Float32bits(float32(floatOf(v))))
	case Float8:
		return binary.BigEndian.AppendUint64(nil, math.Float64bits(floatOf(v)))
	case Date:
		return binary.BigEndian.AppendUint32(nil, uint32(dayOf(v)))
	case Decimal:
		return numericFromFloat(floatOf(v)).send()
	case Numeric:
		return numericOf(v).send()
	default:
		return append([]byte{}, v.Bytes...)
	}
}

// floatValue orders floats as PostgreSQL does: the zeros are equal, and NaN is one value above all.
func floatValue(f float64) Value {
	switch {
	case f == 0:
		return Value{}
	case math.IsNaN(f):
		return Value{Num: 0x7ff8 << 48}
	}
	return Value{Num: floatorder.Int(f)}
}

func floatOf(v Value) float64 { return floatorder.Float(v.Num) }

func dateValue(day int32) (Value, error) {
	switch {
	case day == math.MinInt32:
		return Value{Num: math.MinInt64}, nil
	case day == math.MaxInt32:
		return Value{Num: math.MaxInt64}, nil
	case day < firstDay:
		return Value{}, fmt.Errorf("catalog: day %d is before the earliest date", day)
	case day > endDay:
		return Value{Num: endMicros + int64(day-endDay)}, nil
	}
	return Value{Num: int64(day) * microsPerDay}, nil
}

// dayOf returns the day of a date or timestamp.
func dayOf(v Value) int32 {
	switch {
	case v.Num == math.MinInt64:
		return math.MinInt32
	case v.Num == math.MaxInt64:
		return math.MaxInt32
	case v.Num > endMicros:
		return int32(min(v.Num-endMicros+endDay, math.MaxInt32-1))
	case v.Num < 0:
		return int32((v.Num+1)/microsPerDay - 1)
	}
	return int32(v.Num / microsPerDay)
}
