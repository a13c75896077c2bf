package colsummary

import (
	"encoding/binary"
	"slices"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
)

const (
	nameBytes  = 256 << 10
	offerBytes = 512 << 10
)

// names keeps the labels of a column's most frequent keys. A batch's labels wait in a log until its keys'
// counts are known, since most turn out too light to be worth a place in the map.
type names struct {
	labels labels
	offers []byte // each a key of 8 bytes, then a label after its length
	// floor is the count that a key must exceed. It holds until so many rows are deleted that a quarter
	// of the labels could be of dead keys; credit counts those rows down.
	floor, credit int64
}

// offer reports whether the log is now full.
func (n *names) offer(key uint64, label []byte) (due bool) {
	n.offers = sketchkit.AppendBytes(binary.LittleEndian.AppendUint64(n.offers, key), label)
	return len(n.offers) > offerBytes
}

// choose empties the log, given the batch's net updates, which it overwrites.
func (n *names) choose(updates []sketch.Item, addCounts func([]sketch.Item)) {
	for i := range updates {
		n.credit += min(0, updates[i].Count)
		if n.credit < 0 {
			n.floor, n.credit = 0, 0
		}
		updates[i].Count = 0
	}
	addCounts(updates)
	updates = slices.DeleteFunc(updates, func(item sketch.Item) bool { return item.Count <= n.floor })
	wanted := make(map[uint64]bool, len(updates))
	for _, item := range updates {
		wanted[item.Key] = true
	}
	for log := n.offers; len(log) > 0; {
		key := binary.LittleEndian.Uint64(log)
		length, size := binary.Uvarint(log[8:])
		label := log[8+size:][:length]
		log = log[8+size+len(label):]
		if !wanted[key] {
			continue
		}
		n.labels.put(key, label)
		if n.labels.bytes() > nameBytes {
			n.floor = n.labels.prune(addCounts)
			n.credit = n.floor * int64(len(n.labels.offsets)) / 4
		}
	}
	n.offers = n.offers[:0]
}

func (n *names) release() {
	if n.offers != nil {
		n.offers = nil
	}
}

func (n *names) append(b []byte) []byte {
	return n.labels.append(binary.AppendVarint(binary.AppendVarint(b, n.floor), n.credit))
}

func (n *names) read(r *sketchkit.Reader) {
	n.floor, n.credit = r.Int(), r.Int()
	n.labels.read(r)
}
