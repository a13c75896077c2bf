package catalog_test

import (
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m, cluster.Options{NoExtension: true}) }

// sample is a set of values of one SQL type. The server is the oracle for how they compare.
type sample struct {
	as       catalog.Type
	sql      string
	literals []string
}

func samples() map[string]sample {
	random := rand.New(rand.NewPCG(1, 2))
	digits := func(n int) string {
		var text strings.Builder
		for range n {
			text.WriteByte("0000123456789"[random.IntN(13)])
		}
		return text.String()
	}
	numbers := func(whole, fraction int, fixed string) []string {
		literals := strings.Fields(fixed)
		for range 40 {
			literals = append(literals, "-"[:random.IntN(2)]+"0"+digits(random.IntN(whole+1))+"."+digits(random.IntN(fraction+1))+"0")
		}
		return literals
	}
	const common = "0 -0 1 -1 1.0 1.00 0.1 0.5 -0.5 1.5 10000 9999 32767 32768 -32768.5 2147483647.5 NaN "
	const wide = common + "Infinity -Infinity 16777217 1e-30 -1e-30 1e30 9223372036854775807 9223372036854775808 -9223372036854775808 "
	texts := []string{"", " ", "a", "a ", "a  ", "ab", "a b", "B", "é", "a\t"}
	days := "infinity|-infinity|2000-01-01|1999-12-31|2024-02-29|4714-11-24 BC|294276-12-31|"
	moments := strings.Split(days+"1999-12-31 23:59:59.999999|2000-01-01 00:00:00.000001|294276-12-31 23:59:59.999999", "|")
	return map[string]sample{
		"bool":    {catalog.Bool, "bool", []string{"t", "f"}},
		"int2":    {catalog.Int2, "int2", strings.Fields("0 1 -1 2 9999 10000 32767 -32768")},
		"int4":    {catalog.Int4, "int4", strings.Fields("0 1 -1 2 32768 -32769 16777217 2147483647 -2147483648")},
		"int8":    {catalog.Int8, "int8", strings.Fields("0 1 -1 10000 2147483648 1234567890123456789 9223372036854775807 -9223372036854775808")},
		"oid":     {catalog.OID, "oid", strings.Fields("0 1 2147483648 4294967295")},
		"float4":  {catalog.Float4, "float4", numbers(5, 3, wide)},
		"float8":  {catalog.Float8, "float8", numbers(9, 5, wide+"1e300 -1e300 5e-324")},
		"decimal": {catalog.Decimal, "numeric(15,5)", numbers(10, 5, common+"9999999999.99999 -9999999999.99999 0.00001")},
		"numeric": {catalog.Numeric, "numeric", numbers(22, 22, wide+"1e300 -1e300 1e-300 -9223372036854775808.5 -1.00010000 -1.000100001 "+
			"0.10000000000000000001 0.09999999999999999999 -0.50000000000000000001 9999999999.999990001")},
		"huge":        {catalog.Numeric, "numeric", strings.Fields("1e400 -1e400 1e-400 -1e-400 2e-400 1e131071 1e-16383")},
		"text":        {catalog.Text, "text", texts},
		"name":        {catalog.Text, "name", texts},
		"char":        {catalog.Char, "char(4)", texts},
		"uuid":        {catalog.UUID, "uuid", []string{strings.Repeat("0", 32), strings.Repeat("f", 32), digits(32), digits(32)}},
		"date":        {catalog.Date, "date", strings.Split(days+"294277-01-01|294277-01-02|5874897-12-31", "|")},
		"timestamp":   {catalog.Timestamp, "timestamp", moments},
		"timestamptz": {catalog.TimestampTZ, "timestamptz", moments},
		"time":        {catalog.Time, "time", strings.Fields("00:00 00:00:00.000001 12:00 24:00")},
	}
}

func (s sample) decode(t *testing.T, db *testbed.DB) []catalog.Value {
	t.Helper()
	result := db.Conn.PgConn().ExecParams(t.Context(), "SELECT x FROM "+s.from("a")+" ORDER BY n", nil, nil, nil, []int16{1}).Read()
	testbed.Must(t, result.Err)
	var values []catalog.Value
	var scratch []byte
	for _, row := range result.Rows {
		value, err := catalog.Decode(s.as, row[0], &scratch)
		testbed.Must(t, err)
		values = append(values, value)
	}
	return values
}

func (s sample) from(alias string) string {
	return fmt.Sprintf("unnest(ARRAY['%s']::%s[]) WITH ORDINALITY %s (x, n)", strings.Join(s.literals, "', '"), s.sql, alias)
}

func order(a, b catalog.Value) int {
	return cmp.Or(cmp.Compare(a.Num, b.Num), bytes.Compare(a.Bytes, b.Bytes))
}

func TestValuesCompareAndHashAsInSQL(t *testing.T) {
	db, all := testbed.New(t), samples()
	db.Exec("SET TimeZone = UTC")
	pairs := [][2]string{
		{"date", "timestamp"}, {"timestamp", "date"}, {"text", "char"}, {"char", "text"},
		{"int8", "huge"}, {"decimal", "huge"}, {"numeric", "huge"},
	}
	for name := range all {
		pairs = append(pairs, [2]string{name, name})
	}
	numbers := []string{"int2", "int4", "int8", "float4", "float8", "decimal", "numeric"}
	for _, column := range numbers {
		for _, constant := range numbers {
			// SQL would round these columns, where Convert takes them as they are.
			if column != constant && (column != "int8" && column != "numeric" || !strings.HasPrefix(constant, "float")) {
				pairs = append(pairs, [2]string{column, constant})
			}
		}
	}
	for _, pair := range pairs {
		column, constant := all[pair[0]], all[pair[1]]
		rounded := strings.HasPrefix(pair[0], "float") && (pair[1] == "int8" || pair[1] == "numeric")
		want := testbed.Column[int](db, fmt.Sprintf(
			"SELECT (a.x > b.x)::int - (a.x < b.x)::int FROM %s, %s ORDER BY a.n, b.n", column.from("a"), constant.from("b")))
		constants := constant.decode(t, db)
		for i, a := range column.decode(t, db) {
			for j, b := range constants {
				floor, side, ok := catalog.Convert(b, constant.as, column.as)
				got := order(a, floor)
				if side < 0 {
					got = 1
				} else if side > 0 && got == 0 {
					got = -1
				}
				sign, sameKey := want[i*len(constants)+j], column.as.Key(a) == constant.as.Key(b)
				if !ok || got != sign || !rounded && sameKey != (sign == 0) {
					t.Errorf("%s %q against %s %q: order %d (ok %t), same key %t; the server says %d",
						pair[0], column.literals[i], pair[1], constant.literals[j], got, ok, sameKey, sign)
				}
			}
		}
	}
}

func TestEncodeGivesTheServerAnEqualValue(t *testing.T) {
	db := testbed.New(t)
	db.Exec("SET TimeZone = UTC")
	for name, s := range samples() {
		for i, value := range s.decode(t, db) {
			query := fmt.Sprintf("SELECT $1::%s = '%s'::%[1]s", s.sql, s.literals[i])
			result := db.Conn.PgConn().ExecParams(t.Context(), query, [][]byte{catalog.Encode(s.as, value)}, nil, []int16{1}, nil).Read()
			if result.Err != nil || string(result.Rows[0][0]) != "t" {
				t.Errorf("%s %q: %q, %v", name, s.literals[i], result.Rows, result.Err)
			}
		}
	}
}

func TestFloatRoundsAsTheServerDoes(t *testing.T) {
	db, all := testbed.New(t), samples()
	for _, name := range []string{"int8", "float4", "decimal", "numeric"} {
		s := all[name]
		want := testbed.Column[float64](db, "SELECT x::float8 FROM "+s.from("a")+" ORDER BY n")
		for i, value := range s.decode(t, db) {
			if got := s.as.Float(value); cmp.Compare(got, want[i]) != 0 {
				t.Errorf("%s %s: %v, want %v", name, s.literals[i], got, want[i])
			}
		}
	}
}

func TestConvertRefusesWhatDependsOnTheSession(t *testing.T) {
	for _, pair := range [][2]catalog.Type{
		{catalog.Timestamp, catalog.TimestampTZ}, {catalog.TimestampTZ, catalog.Date}, {catalog.Text, catalog.Int4},
		{catalog.Unsupported, catalog.Unsupported},
	} {
		if _, _, ok := catalog.Convert(catalog.Value{}, pair[0], pair[1]); ok {
			t.Errorf("converted type %d to %d", pair[0], pair[1])
		}
	}
}

var minus1234Point5 = []byte{0, 2, 0, 0, 0x40, 0, 0, 1, 0x04, 0xd2, 0x13, 0x88}

func TestDecodeAndKeyDoNotAllocate(t *testing.T) {
	scratch := make([]byte, 0, 64)
	for as, data := range map[catalog.Type][]byte{
		catalog.Int4: {0, 0, 0, 1}, catalog.Float8: {0x3f, 0xf8, 0, 0, 0, 0, 0, 0}, catalog.Char: []byte("a  "),
		catalog.Date: {0, 0, 1, 0}, catalog.Decimal: minus1234Point5, catalog.Numeric: minus1234Point5,
	} {
		allocations := testing.AllocsPerRun(10, func() {
			scratch = scratch[:0]
			value, _ := catalog.Decode(as, data, &scratch)
			as.Key(value)
		})
		if allocations != 0 {
			t.Errorf("type %d: %v allocations", as, allocations)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for as := range catalog.Time + 2 {
		for _, data := range [][]byte{nil, {2}, {0x80, 0}, {0x7f, 0xff, 0xff, 0xfe}, {0xff, 0xf8, 0, 0, 0, 0, 0, 1}, minus1234Point5} {
			f.Add(uint8(as), data)
		}
	}
	f.Fuzz(func(t *testing.T, code uint8, data []byte) {
		as := catalog.Type(code)
		value, err := catalog.Decode(as, data, nil)
		if err != nil {
			return
		}
		again, err := catalog.Decode(as, catalog.Encode(as, value), nil)
		if err != nil || order(value, again) != 0 || as.Key(value) != as.Key(again) {
			t.Fatalf("%+v came back as %+v, %v", value, again, err)
		}
		if slow, err := catalog.Decode(catalog.Numeric, data, nil); as == catalog.Decimal &&
			(err != nil || cmp.Compare(as.Float(value), catalog.Numeric.Float(slow)) != 0) {
			t.Fatalf("%v as a Decimal, but %v as a Numeric (%v)", as.Float(value), catalog.Numeric.Float(slow), err)
		}
		for to := range catalog.Time + 1 {
			if floor, _, ok := catalog.Convert(value, as, to); ok {
				if _, err := catalog.Decode(to, catalog.Encode(to, floor), nil); err != nil {
					t.Fatalf("as type %d it is no value: %v", to, err)
				}
			}
		}
	})
}
