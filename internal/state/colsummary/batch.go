package colsummary

import "github.com/pgsketch/pgsketch/sketch"

// The bounds on the updates that wait to be applied together.
const (
	minBatch = 2048
	maxBatch = 16384
)

// batch collects updates. Sorted, they merge into a tally in one pass, and repeated keys and shared
// intervals cost a sketch one update.
type batch struct {
	items, spare []sketch.Item
}

// add reports whether the batch is now due. It is longer for a tally of many keys, since applying it
// rewrites most of that.
func (b *batch) add(key uint64, delta int64, keys int) (due bool) {
	if n := len(b.items); n > 0 && b.items[n-1].Key == key {
		b.items[n-1].Count += delta
		return false
	}
	b.items = append(b.items, sketch.Item{Key: key, Count: delta})
	return len(b.items) >= max(minBatch, min(keys/2, maxBatch))
}

// take empties the batch and returns its net updates, valid until the next add.
func (b *batch) take() []sketch.Item {
	if len(b.items) == 0 {
		return nil
	}
	if cap(b.spare) < len(b.items) {
		b.spare = make([]sketch.Item, len(b.items))
	}
	items := net(b.items, b.spare[:len(b.items)])
	b.items = b.items[:0]
	return items
}

func (b *batch) release() {
	if b.items != nil {
		*b = batch{}
	}
}

// net sorts items by key, sums the counts of each key and drops the zeros. It overwrites both slices,
// which have one length.
func net(items, spare []sketch.Item) []sketch.Item {
	var varying uint64
	sorted := true
	for i := 1; i < len(items); i++ {
		varying |= items[i].Key ^ items[0].Key
		sorted = sorted && items[i-1].Key <= items[i].Key
	}
	// A radix sort, over only the bytes in which keys differ.
	for shift := 0; shift < 64 && !sorted; shift += 8 {
		if byte(varying>>shift) == 0 {
			continue
		}
		var starts [256]int
		for _, item := range items {
			starts[byte(item.Key>>shift)]++
		}
		next := 0
		for digit, n := range starts {
			starts[digit], next = next, next+n
		}
		for _, item := range items {
			digit := byte(item.Key >> shift)
			spare[starts[digit]] = item
			starts[digit]++
		}
		items, spare = spare, items
	}
	sums := items[:0]
	for i := 0; i < len(items); {
		sum := items[i]
		for i++; i < len(items) && items[i].Key == sum.Key; i++ {
			sum.Count += items[i].Count
		}
		if sum.Count != 0 {
			sums = append(sums, sum)
		}
	}
	return sums
}
