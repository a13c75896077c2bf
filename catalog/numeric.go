package catalog

import (
	"encoding/binary"
	"errors"
	"math"
	"strconv"
	"strings"
)

// A Numeric's Bytes start with its class. A positive number goes on with its biased weight and its
// base-10000 digits, two bytes each. A negative one has their complements and then 0xff, so that
// longer sorts first.
type numericClass byte

const (
	negativeInfinity numericClass = iota
	negative
	zero
	positive
	positiveInfinity
	notANumber
)

// The sign field of the send format, by class.
var numericSigns = [...]uint16{0xf000, 0x4000, 0, 0, 0xd000, 0xc000}

const (
	numericBase = 10000
	// digitMask complements a digit and leaves its first byte below 0xff.
	digitMask = 0x3fff
	// decimalDigits is how many significant digits always survive a round trip through a float64.
	decimalDigits = 15
)

var errNumeric = errors.New("catalog: malformed numeric value")

// numeric is a view of an arbitrary-precision number: the sum of digit(i) × 10000^(weight−i), with no
// zero digit at either end.
type numeric struct {
	class  numericClass
	weight int
	digits []byte
	mask   uint16 // digitMask where digits are complemented
}

func (n numeric) len() int { return len(n.digits) / 2 }

func (n numeric) digit(i int) uint16 { return binary.BigEndian.Uint16(n.digits[2*i:]) ^ n.mask }

func (n numeric) hasDigits() bool { return n.class == negative || n.class == positive }

func (n numeric) trimmed() numeric {
	for n.len() > 0 && n.digit(0) == 0 {
		n.digits, n.weight = n.digits[2:], n.weight-1
	}
	for n.len() > 0 && n.digit(n.len()-1) == 0 {
		n.digits = n.digits[:len(n.digits)-2]
	}
	if n.len() == 0 {
		return numeric{class: zero}
	}
	return n
}

func decodeNumeric(t Type, data []byte, scratch *[]byte) (Value, error) {
	n, err := receiveNumeric(data)
	if err != nil {
		return Value{}, err
	}
	if t == Decimal {
		return floatValue(n.float()), nil
	}
	if scratch == nil {
		return Value{Bytes: n.appendCanonical(nil)}, nil
	}
	start := len(*scratch)
	*scratch = n.appendCanonical(*scratch)
	return Value{Bytes: (*scratch)[start:len(*scratch):len(*scratch)]}, nil
}

// shortDecimal is a fast path of decodeNumeric for finite numbers of up to 12 digits, such as money.
func shortDecimal(data []byte) (f float64, ok bool) {
	if len(data) < 8 {
		return 0, false
	}
	header := binary.BigEndian.Uint64(data)
	count, weight, sign := int(header>>48), int(int16(header>>32)), uint16(header>>16)
	fractionDigits := count - 1 - weight
	if count > 3 || len(data) != 8+2*count || sign&^numericSigns[negative] != 0 || fractionDigits < 0 || fractionDigits > 3 {
		return 0, false
	}
	var mantissa int64
	for digits := data[8:]; len(digits) >= 2; digits = digits[2:] {
		digit := int64(binary.BigEndian.Uint16(digits))
		if digit >= numericBase {
			return 0, false
		}
		mantissa = mantissa*numericBase + digit
	}
	if sign != 0 {
		mantissa = -mantissa
	}
	return float64(mantissa) / math.Pow10(4*fractionDigits), true
}

// receiveNumeric reads the send format: digit count, weight, sign, display scale, digits.
func receiveNumeric(data []byte) (numeric, error) {
	if len(data) < 8 || len(data) != 8+2*int(binary.BigEndian.Uint16(data)) {
		return numeric{}, errNumeric
	}
	n := numeric{weight: int(int16(binary.BigEndian.Uint16(data[2:]))), digits: data[8:]}
	switch binary.BigEndian.Uint16(data[4:]) {
	case numericSigns[positive]:
		n.class = positive
	case numericSigns[negative]:
		n.class = negative
	case numericSigns[notANumber]:
		return numeric{class: notANumber}, nil
	case numericSigns[positiveInfinity]:
		return numeric{class: positiveInfinity}, nil
	case numericSigns[negativeInfinity]:
		return numeric{class: negativeInfinity}, nil
	default:
		return numeric{}, errNumeric
	}
	for i := range n.len() {
		if n.digit(i) >= numericBase {
			return numeric{}, errNumeric
		}
	}
	n = n.trimmed()
	if n.weight < math.MinInt16 {
		return numeric{}, errNumeric
	}
	return n, nil
}

// send writes the send format with the least scale that shows every digit.
func (n numeric) send() []byte {
	scale := 0
	if n.hasDigits() {
		scale = max(0, 4*(n.len()-1-n.weight)-trailingZeros(n.digit(n.len()-1)))
	}
	var out []byte
	for _, field := range [...]uint16{uint16(n.len()), uint16(n.weight), numericSigns[n.class], uint16(scale)} {
		out = binary.BigEndian.AppendUint16(out, field)
	}
	for i := range n.len() {
		out = binary.BigEndian.AppendUint16(out, n.digit(i))
	}
	return out
}

func trailingZeros(digit uint16) (count int) {
	for ; digit%10 == 0 && count < 4; digit /= 10 {
		count++
	}
	return count
}

func (n numeric) appendCanonical(out []byte) []byte {
	out = append(out, byte(n.class))
	if !n.hasDigits() {
		return out
	}
	weight, mask := uint16(n.weight-math.MinInt16), uint16(0)
	if n.class == negative {
		weight, mask = ^weight, digitMask
	}
	out = binary.BigEndian.AppendUint16(out, weight)
	for i := range n.len() {
		out = binary.BigEndian.AppendUint16(out, n.digit(i)^mask)
	}
	if n.class == negative {
		out = append(out, 0xff)
	}
	return out
}

// numericOf views a Numeric's Bytes. Bytes that Decode cannot have made read as NaN.
func numericOf(v Value) numeric {
	if len(v.Bytes) == 0 || numericClass(v.Bytes[0]) > notANumber {
		return numeric{class: notANumber}
	}
	n := numeric{class: numericClass(v.Bytes[0])}
	if !n.hasDigits() {
		return n
	}
	if len(v.Bytes) < 5 {
		return numeric{class: notANumber}
	}
	weight := binary.BigEndian.Uint16(v.Bytes[1:])
	if n.class == negative {
		weight, n.mask = ^weight, digitMask
	}
	n.weight, n.digits = int(weight)+math.MinInt16, v.Bytes[3:][:(len(v.Bytes)-3)&^1]
	return n
}

// numericFromFloat returns the shortest number that rounds to f.
func numericFromFloat(f float64) numeric {
	switch {
	case math.IsNaN(f):
		return numeric{class: notANumber}
	case math.IsInf(f, 1):
		return numeric{class: positiveInfinity}
	case math.IsInf(f, -1):
		return numeric{class: negativeInfinity}
	}
	return parseNumeric(strconv.FormatFloat(f, 'f', -1, 64))
}

// parseNumeric reads what strconv writes for a finite number without an exponent.
func parseNumeric(text string) numeric {
	n := numeric{class: positive}
	if rest, ok := strings.CutPrefix(text, "-"); ok {
		n.class, text = negative, rest
	}
	whole, fraction, _ := strings.Cut(text, ".")
	whole = "000"[:-len(whole)&3] + whole
	n.weight = len(whole)/4 - 1
	for text = whole + fraction + "000"; len(text) >= 4; text = text[4:] {
		digit, _ := strconv.Atoi(text[:4])
		n.digits = binary.BigEndian.AppendUint16(n.digits, uint16(digit))
	}
	return n.trimmed()
}

// precision counts the significant decimal digits.
func (n numeric) precision() int {
	if !n.hasDigits() {
		return 0
	}
	count := 4*n.len() - trailingZeros(n.digit(n.len()-1))
	for limit := uint16(1000); limit > n.digit(0); limit /= 10 {
		count--
	}
	return count
}

// leading returns the magnitude cut to decimalDigits significant digits, as mantissa × 10^exponent.
func (n numeric) leading() (mantissa uint64, exponent int) {
	const limit = 1e15
	i := 0
	for ; i < n.len() && mantissa < limit; i++ {
		mantissa = mantissa*numericBase + uint64(n.digit(i))
	}
	for exponent = 4 * (n.weight + 1 - i); mantissa >= limit; exponent++ {
		mantissa /= 10
	}
	return mantissa, exponent
}

// scaled returns the float64 nearest to mantissa × 10^exponent, for a mantissa of at most 2^53.
func scaled(mantissa uint64, exponent int) float64 {
	const lastExactPower = 22
	switch {
	case exponent > lastExactPower || exponent < -lastExactPower:
		f, _ := strconv.ParseFloat(strconv.FormatUint(mantissa, 10)+"e"+strconv.Itoa(exponent), 64)
		return f
	case exponent < 0:
		return float64(mantissa) / math.Pow10(-exponent)
	}
	return float64(mantissa) * math.Pow10(exponent)
}

// float returns the nearest float64, which is infinite or zero for a number beyond its range.
func (n numeric) float() float64 {
	if !n.hasDigits() {
		return [...]float64{negativeInfinity: math.Inf(-1), positiveInfinity: math.Inf(1), notANumber: math.NaN()}[n.class]
	}
	var f float64
	if n.precision() <= decimalDigits {
		f = scaled(n.leading())
	} else {
		text := []byte("0.")
		for i := range n.len() {
			d := n.digit(i)
			text = append(text, byte('0'+d/1000), byte('0'+d/100%10), byte('0'+d/10%10), byte('0'+d%10))
		}
		f, _ = strconv.ParseFloat(string(text)+"e"+strconv.Itoa(4*(n.weight+1)), 64)
	}
	if n.class == negative {
		return -f
	}
	return f
}

// floor returns the greatest int64 that is not above n, with cmp as for Convert.
func (n numeric) floor() (floor int64, cmp int) {
	switch n.class {
	case zero:
		return 0, 0
	case negativeInfinity:
		return math.MinInt64, -1
	case positiveInfinity, notANumber:
		return math.MaxInt64, 1
	}
	var whole uint64
	for i := 0; i <= n.weight; i++ {
		if whole > math.MaxInt64/numericBase {
			whole = math.MaxInt64 + 2
			break
		}
		whole *= numericBase
		if i < n.len() {
			whole += uint64(n.digit(i))
		}
	}
	if n.len() > n.weight+1 {
		cmp = 1
	}
	if n.class == positive {
		if whole > math.MaxInt64 {
			return math.MaxInt64, 1
		}
		return int64(whole), cmp
	}
	whole += uint64(cmp)
	if whole > -math.MinInt64 {
		return math.MinInt64, -1
	}
	return int64(-whole), cmp
}
