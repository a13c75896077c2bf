package keptrows

import (
	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/base/keymap"
	"github.com/pgsketch/pgsketch/internal/state/freetext"
)

// A dictionary gives up its text, and keeps only keys, once it is both large and made of long values.
const (
	longTextAverage = 96
	longTextTotal   = 1 << 20
	maxTextTotal    = 1 << 31
)

// column holds one attribute of the kept rows: its Num, or for a type of bytes its dictionary code.
type column struct {
	typ   catalog.Type
	data  packed
	nulls risingSet
	dict  *dictionary // nil unless typ.HasBytes
	// pinned keeps long text, because a sketch must be able to subtract it.
	pinned bool
	// lossy means that some row's value never reached us, and stands here as NULL.
	lossy bool
}

// dictionary numbers the distinct values of a column by their keys. In a snapshot, keys can only list them: the
// writer goes on changing what Find reads.
type dictionary struct {
	keys     keymap.Map
	text     []byte
	ends     []uint32
	keysOnly bool
}

func newColumn(typ catalog.Type, pinned bool) *column {
	c := &column{typ: typ, data: newPacked(1, nil), pinned: pinned}
	if typ.HasBytes() {
		c.dict = &dictionary{}
	} else if typ == catalog.Decimal || typ == catalog.Float8 {
		c.data = newDecimals(0)
	}
	return c
}

func (d *dictionary) textAt(code int64) []byte {
	if d.keysOnly {
		return nil
	}
	var start uint32
	if code > 0 {
		start = d.ends[code-1]
	}
	return d.text[start:d.ends[code]:d.ends[code]]
}

func (c *column) encode(key uint64, text []byte) int64 {
	d := c.dict
	code, added := d.keys.Add(key)
	if added && !d.keysOnly {
		d.text = append(d.text, text...)
		d.ends = append(d.ends, uint32(len(d.text)))
		long := len(d.text) > longTextTotal && len(d.text) > longTextAverage*len(d.ends)
		if long && !c.pinned || int64(len(d.text)) > maxTextTotal {
			d.dropText()
		}
	}
	return int64(code)
}

func (c *column) push(num int64) {
	for !c.data.push(num) {
		c.data = c.data.wider()
	}
}

// append adds a value. One that is Unknown is copied from the row at position old, if that is not -1.
func (c *column) append(value *catalog.Value, old int) {
	switch {
	case value.Presence == catalog.Present && c.dict == nil:
		c.push(value.Num)
	case value.Presence == catalog.Present:
		if freetext.IsHashed(*value) {
			c.dict.dropText()
		}
		c.push(c.encode(c.typ.Key(*value), value.Bytes))
	case value.Presence == catalog.Unknown && old >= 0 && !c.nulls.has(old):
		c.push(c.data.at(old))
	default:
		c.lossy = c.lossy || value.Presence == catalog.Unknown && old < 0
		c.nulls.add(c.data.len())
		c.push(0)
	}
}

func (c *column) value(position int) catalog.Value {
	switch {
	case c.nulls.has(position) && !c.lossy:
		return catalog.Value{Presence: catalog.Null}
	case c.nulls.has(position) || c.dict != nil && c.dict.keysOnly && !freetext.Is(c.typ):
		return catalog.Value{Presence: catalog.Unknown}
	case c.dict != nil && c.dict.keysOnly:
		return catalog.Value{Num: int64(c.key(position))}
	case c.dict != nil:
		return catalog.Value{Bytes: c.dict.textAt(c.data.at(position))}
	default:
		return catalog.Value{Num: c.data.at(position)}
	}
}

// key returns the join key at a position, which is not NULL.
func (c *column) key(position int) uint64 {
	num := c.data.at(position)
	if c.dict != nil {
		return c.dict.keys.Keys()[num]
	}
	return c.typ.Key(catalog.Value{Num: num})
}

// keys fills dst with the join keys from a position on. Those of NULLs are arbitrary.
func (c *column) keys(dst []uint64, from int) {
	c.data.widen(dst, from)
	switch {
	case c.dict != nil && c.dict.keys.Len() > 0:
		keys := c.dict.keys.Keys()
		for i, code := range dst {
			dst[i] = keys[code]
		}
	case c.typ == catalog.Float4 || c.typ == catalog.Float8 || c.typ == catalog.Decimal:
		for i, num := range dst {
			dst[i] = c.typ.Key(catalog.Value{Num: int64(num)})
		}
	}
}

// keep returns the column with only some positions, and only the dictionary entries that they use.
func (c *column) keep(positions []uint32) *column {
	kept := newColumn(c.typ, c.pinned)
	kept.lossy = c.lossy
	for i, position := range positions {
		if c.nulls.has(int(position)) {
			kept.nulls.add(i)
		}
	}
	if c.dict == nil {
		kept.data = c.data.keep(positions)
		return kept
	}
	kept.dict.keysOnly = c.dict.keysOnly
	for i, position := range positions {
		if code := c.data.at(int(position)); kept.nulls.has(i) {
			kept.push(0)
		} else {
			kept.push(kept.encode(c.dict.keys.Keys()[code], c.dict.textAt(code)))
		}
	}
	return kept
}

func (c *column) snapshot() *column {
	copied := *c
	copied.data = c.data.snapshot()
	if c.dict != nil {
		copied.dict = new(*c.dict)
	}
	return &copied
}

func (c *column) bytes() int64 {
	total := c.data.bytes() + int64(8*cap(c.nulls.full))
	if c.dict != nil {
		total += c.dict.keys.Bytes() + c.dict.textBytes()
	}
	return total
}
