package colsummary

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sort"

	"github.com/pgsketch/pgsketch/internal/base/sketchkit"
	"github.com/pgsketch/pgsketch/sketch"
)

const (
	blockKeys     = 128 // at most
	blockOverhead = 64  // a block, and the allocator's rounding of its data
)

// tally is an exact, ordered count of each key, in about two bytes a key where keys lie close together.
type tally struct {
	blocks      []block
	keys, bytes int
}

// block is a run of keys, each as two varints: its distance from the one before, and its count.
type block struct {
	first uint64
	total int64
	data  []byte
}

func (b *block) decode(into []sketch.Item) []sketch.Item {
	key := b.first
	for data := b.data; len(data) > 0; {
		step, count := uint64(data[0]), uint64(data[1])
		if step|count < 0x80 {
			data = data[2:]
		} else {
			var n, m int
			step, n = binary.Uvarint(data)
			count, m = binary.Uvarint(data[n:])
			data = data[n+m:]
		}
		key += step
		into = append(into, sketch.Item{Key: key, Count: int64(count)})
	}
	return into
}

// appendBlocks encodes sorted items as evenly filled blocks.
func (t *tally) appendBlocks(blocks []block, items []sketch.Item) []block {
	var scratch [blockKeys * 2 * binary.MaxVarintLen64]byte
	for parts := (len(items) + blockKeys - 1) / blockKeys; parts > 0; parts-- {
		n := len(items) / parts
		b, data := block{first: items[0].Key}, scratch[:0]
		previous := b.first
		for _, item := range items[:n] {
			data = binary.AppendUvarint(binary.AppendUvarint(data, item.Key-previous), uint64(item.Count))
			previous = item.Key
			b.total += item.Count
		}
		b.data = bytes.Clone(data)
		t.keys += n
		t.bytes += len(data) + blockOverhead
		blocks, items = append(blocks, b), items[n:]
	}
	return blocks
}

// find returns the block that a key belongs in. There must be one.
func (t *tally) find(key uint64) int {
	return sort.Search(len(t.blocks)-1, func(i int) bool { return t.blocks[i+1].first > key })
}

// apply adds net updates, and rewrites only the blocks that they touch.
func (t *tally) apply(updates []sketch.Item) {
	if len(t.blocks) == 0 {
		t.blocks = t.appendBlocks(nil, updates)
		return
	}
	var old, merged []sketch.Item
	var rewritten []block
	for len(updates) > 0 {
		i, n := t.find(updates[0].Key), len(updates)
		if i+1 < len(t.blocks) {
			n = sort.Search(n, func(j int) bool { return updates[j].Key >= t.blocks[i+1].first })
		}
		old = t.blocks[i].decode(old[:0])
		t.keys -= len(old)
		t.bytes -= len(t.blocks[i].data) + blockOverhead
		merged = merge(merged[:0], old, updates[:n])
		rewritten = t.appendBlocks(rewritten[:0], merged)
		t.blocks, updates = slices.Replace(t.blocks, i, i+1, rewritten...), updates[n:]
	}
	// Deletes leave blocks nearly empty.
	if len(t.blocks) > 4+t.keys/(blockKeys/4) {
		items := t.items()
		*t = tally{}
		t.apply(items)
	}
}

// merge appends the sum of two sorted lists, without its zeros.
func merge(sum, a, b []sketch.Item) []sketch.Item {
	for _, item := range b {
		i := 0
		for i < len(a) && a[i].Key < item.Key {
			i++
		}
		sum, a = append(sum, a[:i]...), a[i:]
		if len(a) > 0 && a[0].Key == item.Key {
			item.Count += a[0].Count
			a = a[1:]
		}
		if item.Count != 0 {
			sum = append(sum, item)
		}
	}
	return append(sum, a...)
}

// items returns every key and count, in order.
func (t *tally) items() []sketch.Item {
	items := make([]sketch.Item, 0, t.keys)
	for i := range t.blocks {
		items = t.blocks[i].decode(items)
	}
	return items
}

// addCounts adds each key's count to its item. Sorted items decode each block once.
func (t *tally) addCounts(items []sketch.Item) {
	if len(t.blocks) == 0 {
		return
	}
	var held []sketch.Item
	decoded := -1
	for i := range items {
		key := items[i].Key
		if b := t.find(key); b != decoded {
			held, decoded = t.blocks[b].decode(held[:0]), b
		}
		if j := sort.Search(len(held), func(j int) bool { return held[j].Key >= key }); j < len(held) && held[j].Key == key {
			items[i].Count += held[j].Count
		}
	}
}

// rank returns the sum of the counts up to and including a key.
func (t *tally) rank(key uint64) (sum int64) {
	if len(t.blocks) == 0 {
		return 0
	}
	last := t.find(key)
	for i := range last {
		sum += t.blocks[i].total
	}
	var scratch [blockKeys]sketch.Item
	for _, item := range t.blocks[last].decode(scratch[:0]) {
		if item.Key <= key {
			sum += item.Count
		}
	}
	return sum
}

func (t *tally) append(b []byte) []byte {
	b = sketchkit.AppendUints(b, t.keys)
	var previous uint64
	for _, item := range t.items() {
		b = binary.AppendVarint(binary.AppendUvarint(b, item.Key-previous), item.Count)
		previous = item.Key
	}
	return b
}

func (t *tally) read(r *sketchkit.Reader) {
	items := make([]sketch.Item, r.Count(2))
	var previous uint64
	for i := range items {
		items[i] = sketch.Item{Key: previous + r.Uint(), Count: r.Int()}
		if !r.Require((i == 0 || items[i].Key > previous) && items[i].Count != 0) {
			return
		}
		previous = items[i].Key
	}
	t.apply(items)
}
