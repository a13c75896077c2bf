package colsummary

import (
	"bytes"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/internal/state/freetext"
	"github.com/pgsketch/pgsketch/sketch"
)

const (
	labelOverhead = 24   // a map entry
	maxLabelBytes = 2700 // about the most that a B-tree index accepts in a key
	exactIntegers = 1 << 53
)

// ValueCount is a value with its count. The value is Unknown for a hashed key whose value was not kept.
type ValueCount struct {
	Value catalog.Value
	Count float64
}

// labels remembers the values of hashed keys. When it is full, its owner prunes it to the half whose keys
// count most. A key that has been in that half since it was last written is always there.
type labels struct {
	offsets map[uint64]uint32
	text    []byte // each label after its length
}

// isFractional reports whether a type's keys are its whole values, and hashes of the others.
func isFractional(t catalog.Type) bool {
	return t == catalog.Float4 || t == catalog.Float8 || t == catalog.Decimal || t == catalog.Numeric
}

func isSmallInteger(key uint64) bool { return key+exactIntegers < 2*exactIntegers }

// labelOf returns what must be kept to turn a key back into its value, if anything.
func labelOf(t catalog.Type, key uint64, v catalog.Value, scratch *[8]byte) (label []byte, needed bool) {
	switch {
	case isFractional(t) && isSmallInteger(key) && t.Float(v) == float64(int64(key)):
		return nil, false
	case isFractional(t) && !t.HasBytes():
		return binary.BigEndian.AppendUint64(scratch[:0], uint64(v.Num)), true
	}
	return v.Bytes, t.HasBytes() && len(v.Bytes) <= maxLabelBytes && !freetext.IsHashed(v)
}

func (l *labels) put(key uint64, label []byte) {
	if _, ok := l.offsets[key]; ok {
		return
	}
	if l.offsets == nil {
		l.offsets = map[uint64]uint32{}
	}
	l.offsets[key] = uint32(len(l.text))
	l.text = sketchkit.AppendBytes(l.text, label)
}

func (l *labels) get(key uint64) ([]byte, bool) {
	offset, ok := l.offsets[key]
	if !ok {
		return nil, false
	}
	length, n := binary.Uvarint(l.text[offset:])
	return l.text[int(offset)+n:][:length], true
}

func (l *labels) bytes() int { return labelOverhead*len(l.offsets) + len(l.text) }

// prune halves the labels, and returns the highest count among those it drops. addCounts gets their keys
// in order.
func (l *labels) prune(addCounts func([]sketch.Item)) (cut int64) {
	items := make([]sketch.Item, 0, len(l.offsets))
	for key := range l.offsets {
		items = append(items, sketch.Item{Key: key, Count: 1})
	}
	items = net(items, make([]sketch.Item, len(items)))
	for i := range items {
		items[i].Count = 0
	}
	addCounts(items)
	kept := labels{make(map[uint64]uint32, len(items)), make([]byte, 0, len(l.text))}
	for _, item := range sketchkit.Top(items, len(items)) {
		if kept.bytes() >= l.bytes()/2 {
			cut = item.Count
			break
		}
		label, _ := l.get(item.Key)
		kept.put(item.Key, label)
	}
	*l = kept
	return cut
}

func (l *labels) filter(keep func(key uint64) bool) {
	var kept labels
	for key := range l.offsets {
		if keep(key) {
			label, _ := l.get(key)
			kept.put(key, label)
		}
	}
	*l = kept
}

// KeepLabels forgets the values of all hashed keys but some. It needs exclusive access.
func (s *Summary) KeepLabels(keep func(key uint64) bool) {
	s.settle()
	if s.frequencies != nil {
		s.frequencies.names.labels.filter(keep)
		s.frequencies.names.floor = 0
	}
	if s.activity != nil {
		s.activity.labels.filter(keep)
	}
}

// Unlabelled returns the summary without the values of its hashed keys, to be read before its next change.
func (s *Summary) Unlabelled() *Summary {
	s.settle()
	bare := &Summary{typ: s.typ, seed: s.seed, rows: s.rows, nulls: s.nulls, ranges: s.ranges}
	if s.frequencies != nil {
		bare.frequencies = new(*s.frequencies)
		bare.frequencies.names = names{}
	}
	if s.activity != nil {
		bare.activity = &activity{seed: s.activity.seed, periods: s.activity.periods}
	}
	return bare
}

func (l *labels) append(b []byte) []byte {
	b = sketchkit.AppendUints(b, len(l.offsets))
	for _, key := range slices.Sorted(maps.Keys(l.offsets)) {
		label, _ := l.get(key)
		b = sketchkit.AppendBytes(binary.AppendUvarint(b, key), label)
	}
	return b
}

func (l *labels) read(r *sketchkit.Reader) {
	for range r.Count(2) {
		l.put(r.Uint(), r.Bytes())
	}
}

// labelled turns keys back into values.
func labelled(summaries []*Summary, items []sketch.Item) []ValueCount {
	values := make([]ValueCount, len(items))
	for i, item := range items {
		values[i] = ValueCount{valueOf(summaries, item.Key), float64(item.Count)}
	}
	return values
}

func valueOf(summaries []*Summary, key uint64) catalog.Value {
	t, whole := summaries[0].typ, catalog.Value{Num: int64(key)}
	if !t.HasBytes() && !isFractional(t) {
		return whole
	}
	for _, s := range summaries {
		switch label, ok := s.label(key); {
		case ok && t.HasBytes():
			return catalog.Value{Bytes: bytes.Clone(label)}
		case len(label) == 8:
			return catalog.Value{Num: int64(binary.BigEndian.Uint64(label))}
		}
	}
	if isFractional(t) && isSmallInteger(key) {
		v, _, _ := catalog.Convert(whole, catalog.Int8, t)
		return v
	}
	return catalog.Value{Presence: catalog.Unknown}
}

func (s *Summary) label(key uint64) (label []byte, ok bool) {
	if s.frequencies != nil {
		label, ok = s.frequencies.names.labels.get(key)
	}
	if !ok && s.activity != nil {
		label, ok = s.activity.labels.get(key)
	}
	return label, ok
}

func hasValue(summaries []*Summary, key uint64) bool {
	return valueOf(summaries, key).Presence == catalog.Present
}
