package wire

import (
	"bytes"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/catalog"
)

// encodeProblem is the twin of the extension's encoder, without its checks.
func encodeProblem(p *Problem) []byte {
	w := &writer{problemVersion}
	index := func(i int) { w.uint16(uint16(i)) }
	column := func(c ColumnRef) { index(c.Relation); index(c.Slot) }
	w.bool(p.SketchOnly)
	writeList(w, p.Relations, func(r Relation) {
		writeList(w, r.Types, func(t catalog.Type) { w.uint8(uint8(t)) })
		writeList(w, r.Leaves, func(l Leaf) {
			w.uint32(l.OID)
			w.uint32(l.Filenode)
			for _, attnum := range l.Attnums {
				index(int(attnum))
			}
		})
		writeList(w, r.Filters, func(f Filter) { w.float64(f.Selectivity); w.expr(f.Expr) })
	})
	writeList(w, p.Classes, func(class []ColumnRef) { writeList(w, class, column) })
	writeList(w, p.Specials, func(s Special) {
		w.uint8(uint8(s.Kind))
		w.uint64(s.Left)
		w.uint64(s.Right)
		writeList(w, s.On, func(pair [2]ColumnRef) { column(pair[0]); column(pair[1]) })
	})
	writeList(w, p.Groups, func(g Group) { index(g.Relation); writeList(w, g.Slots, index) })
	return *w
}

func (w *writer) expr(e Expr) {
	w.uint8(uint8(e.Op))
	if e.Op > Not {
		w.uint16(uint16(e.Slot))
	}
	switch e.Op {
	case And, Or:
		writeList(w, e.Args, w.expr)
	case Not:
		w.expr(e.Args[0])
	case IsNull:
	case EqualColumn:
		w.uint16(uint16(e.OtherSlot))
	case In:
		writeList(w, e.Values, w.constant)
	default:
		w.constant(e.Values[0])
	}
}

var seven = Const{Type: catalog.Int4, Data: []byte{0, 0, 0, 7}}

func example() *Problem {
	filter := Expr{Op: Or, Args: []Expr{
		{Op: Not, Args: []Expr{{Op: IsNull, Slot: 1}}},
		{Op: Less, Values: []Const{seven}},
		{Op: In, Values: []Const{seven, {Type: catalog.Int4, Null: true}}},
		{Op: EqualColumn, OtherSlot: 1},
	}}
	return &Problem{
		SketchOnly: true,
		Relations: []Relation{
			{[]catalog.Type{catalog.Int4, catalog.Int8}, []Leaf{{100, 101, []int16{1, 3}}, {102, 103, []int16{2, 1}}}, []Filter{{filter, 0.25}}},
			{Types: []catalog.Type{catalog.Int4}, Leaves: []Leaf{{200, 201, []int16{1}}}},
		},
		Classes:  [][]ColumnRef{{{0, 0}, {1, 0}}},
		Specials: []Special{{AntiJoin, 1, 2, [][2]ColumnRef{{{0, 1}, {1, 0}}}}},
		Groups:   []Group{{0, []int{1}}},
	}
}

func nested(depth int) Expr {
	if depth == 1 {
		return Expr{Op: IsNull}
	}
	return Expr{Op: Not, Args: []Expr{nested(depth - 1)}}
}

func inList(n int) Expr { return Expr{Op: In, Values: slices.Repeat([]Const{seven}, n)} }

func TestProblemAtTheLimitsSurvivesItsEncoding(t *testing.T) {
	want := example()
	want.Relations[1].Filters = []Filter{{nested(MaxDepth), 0}, {inList(MaxInList), 1}}
	want.Relations[0].Leaves = slices.Repeat(want.Relations[0].Leaves, MaxLeaves/2)
	want.Relations = append(want.Relations, slices.Repeat(example().Relations, MaxRelations/2-1)...)
	want.Specials[0].Right |= 1 << 63
	want.Encoded = encodeProblem(want)
	got, err := DecodeProblem(want.Encoded)
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("decoded another problem, error %v", err)
	}
}

func TestDecodeProblemNamesWhatIsWrong(t *testing.T) {
	filter := func(e Expr) func(*Problem) { return func(p *Problem) { p.Relations[0].Filters[0].Expr = e } }
	for want, spoil := range map[string]func(*Problem){
		"no relation":        func(p *Problem) { p.Relations = nil },
		"66 relations":       func(p *Problem) { p.Relations = slices.Repeat(p.Relations, 33) },
		"8193 partitions":    func(p *Problem) { p.Relations[1].Leaves = slices.Repeat(p.Relations[1].Leaves, MaxLeaves+1) },
		"unknown type":       func(p *Problem) { p.Relations[0].Types[0] = catalog.Time + 1 },
		"not a user column":  func(p *Problem) { p.Relations[0].Leaves[0].Attnums[0] = -1 },
		"selectivity NaN":    func(p *Problem) { p.Relations[0].Filters[0].Selectivity = math.NaN() },
		"relation 2 is out":  func(p *Problem) { p.Classes[0][0].Relation = 2 },
		"slot 1 is out":      func(p *Problem) { p.Classes[0][1].Slot = 1 },
		"1 and 100 are not":  func(p *Problem) { p.Specials[0].Right = 4 },
		"1 and 11 are not":   func(p *Problem) { p.Specials[0].Right = 3 },
		"unknown join kind":  func(p *Problem) { p.Specials[0].Kind = 0 },
		"stays within":       func(p *Problem) { p.Specials[0].On[0][1].Relation = 0 },
		"group has no":       func(p *Problem) { p.Groups[0].Slots = nil },
		"slot 2 is out":      filter(Expr{Op: EqualColumn, OtherSlot: 2}),
		"unknown filter":     filter(Expr{Op: 99, Values: []Const{seven}}),
		"nested deeper":      filter(nested(MaxDepth + 1)),
		"IN list exceed":     filter(inList(MaxInList + 1)),
		"of 200000 elements": filter(Expr{Op: And, Args: slices.Repeat([]Expr{inList(MaxInList)}, 20)}),
	} {
		p := example()
		spoil(p)
		if _, err := DecodeProblem(encodeProblem(p)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want an error with %q, got %v", want, err)
		}
	}
}

func TestOnlyAWholeProblemDecodes(t *testing.T) {
	whole := encodeProblem(example())
	longer := append(slices.Clone(whole), 0)
	for n := range len(longer) + 1 {
		if _, err := DecodeProblem(longer[:n]); (err == nil) != (n == len(whole)) {
			t.Errorf("%d of %d bytes: error %v", n, len(whole), err)
		}
	}
}

// exampleExtras is a snapshot, an enum and an early stop for the example.
func exampleExtras() []byte {
	w := &writer{snapshotExtra}
	w.uint32(90)
	writeList(w, []uint32{88}, w.uint32)
	w.uint8(enumExtra)
	writeList(w, []uint16{1}, func(relation uint16) { w.uint16(relation); w.uint32(5); w.uint64(6) })
	w.uint8(earlyStopExtra)
	w.uint16(0)
	w.uint16(1)
	w.bool(true)
	w.bool(false)
	w.float64(0.5)
	writeList(w, []uint16{0}, w.uint16)
	return *w
}

func TestExtrasAreNoPartOfTheProblem(t *testing.T) {
	problem := example()
	problem.Encoded = encodeProblem(problem)
	want := &Request{
		Op: OpEstimate, Problem: problem, Snapshot: &Snapshot{90, []uint32{88}}, Enums: []Enum{{1, 5, 6}},
		EarlyStop: &EarlyStop{Column: ColumnRef{0, 1}, Descending: true, Share: 0.5, Bounds: []int{0}},
	}
	got, err := DecodeRequest(OpEstimate, slices.Concat(make([]byte, 20), problem.Encoded, exampleExtras()))
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, error %v", got, err)
	}
}

func TestResponseIsInTheVersionOfItsRequest(t *testing.T) {
	for version := byte(firstVersion); version <= Version; version++ {
		h, err := DecodeHeader(&[HeaderSize]byte{'P', 'G', 'S', 'K', version, 0, byte(OpStatus)})
		if message := AppendResponse(nil, h, &Response{Status: &Status{}}); err != nil || message[4] != version {
			t.Errorf("version %d: response %q, error %v", version, message, err)
		}
	}
}

func TestUnsendableResponseBecomesARefusal(t *testing.T) {
	for want, response := range map[string]*Response{
		"gave no answer":    {},
		"exceeds the limit": {Estimates: &Estimates{Groups: make([]float64, MaxMessage/8)}},
	} {
		message := AppendResponse([]byte("kept"), Header{Op: OpEstimate}, response)
		if !bytes.HasPrefix(message, []byte("keptPGSK\x02\x00\x01\x01")) || !bytes.Contains(message, []byte(want)) {
			t.Errorf("want a refusal with %q, got %.80q", want, message)
		}
	}
}

// An accepted problem has one encoding, which the estimator's cache relies on, and no index out of range.
func FuzzDecodeRequest(f *testing.F) {
	common := make([]byte, 20)
	f.Add(uint8(OpStatus), common)
	f.Add(uint8(OpEstimate), slices.Concat(common, encodeProblem(example()), exampleExtras()))
	single := encodeProblem(&Problem{Relations: example().Relations[1:]})
	f.Add(uint8(OpColumn), slices.Concat(common, []byte{uint8(Distinct)}, make([]byte, 12), single[6:len(single)-12]))
	f.Fuzz(func(t *testing.T, op uint8, body []byte) {
		request, err := DecodeRequest(Op(op), body)
		if err != nil || request.Problem == nil {
			return
		}
		p := request.Problem
		if again := encodeProblem(p); !bytes.Equal(again, p.Encoded) {
			t.Fatalf("%x encodes again as %x", p.Encoded, again)
		}
		columns := slices.Concat(p.Classes...)
		for _, special := range p.Specials {
			for _, pair := range special.On {
				columns = append(columns, pair[:]...)
			}
		}
		for _, c := range columns {
			if c.Relation >= len(p.Relations) || c.Slot >= len(p.Relations[c.Relation].Types) {
				t.Fatalf("accepted column %v", c)
			}
		}
	})
}
