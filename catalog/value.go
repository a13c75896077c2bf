package catalog

// Type says how a column's values are read. Domains take their base type's.
type Type uint8

// The types that keys and filters can use. The numbers are stored and sent: never reorder them.
const (
	Unsupported Type = iota
	Bool
	Int2
	Int4
	Int8
	OID
	Float4
	Float8
	Decimal // numeric of a declared precision of at most 15 digits, which a float64 tells apart
	Numeric
	Text // also varchar and name
	Char // char(n): trailing spaces do not count
	UUID
	Enum // by label
	Date
	Timestamp
	TimestampTZ
	Time
)

// HasBytes reports whether values of the type are held in Value.Bytes rather than Value.Num.
func (t Type) HasBytes() bool {
	switch t {
	case Unsupported, Numeric, Text, Char, UUID, Enum:
		return true
	default:
		return false
	}
}

// Presence says whether a Value holds anything.
type Presence uint8

// A value is unknown when the stream leaves it out.
const (
	Present Presence = iota
	Null
	Unknown
)

// Value is a datum in canonical form: values of one Type are equal in SQL exactly when their Num or
// Bytes are equal, and they sort as their Num or Bytes do (text as in the C collation; enums aside).
//
// Integers are themselves. Dates and times are microseconds, a date being its midnight. Floats and
// Decimal are the order-preserving bits of a float64. Text is in the server's encoding. An
// Unsupported value is its bytes as they arrived, which serve only to tell rows apart. Text that is
// kept only as a hash has nil Bytes, and its Key in Num.
type Value struct {
	Bytes    []byte
	Num      int64
	Presence Presence
}
