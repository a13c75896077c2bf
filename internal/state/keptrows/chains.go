package keptrows

import "sync"

// chains links the positions that have one code. It is made on first use, and only ever extended.
type chains struct {
	mu sync.Mutex
	// Both hold a position + 1, or 0 at the end of a chain. heads is by code and next by position.
	heads, next []uint32
}

// AppendPositions appends the selected positions that have one of some codes. It costs a cache miss for each row
// with such a code, and nothing for the others.
func (c Coded) AppendPositions(positions, codes []uint32, selected Bitmap) []uint32 {
	heads, next := c.chains.catchUp(c)
	for _, code := range codes {
		if int(code) >= len(c.Degrees) {
			continue
		}
		for link := heads[code]; link != 0; link = next[link-1] {
			if selected.Has(int(link - 1)) {
				positions = append(positions, link-1)
			}
		}
	}
	return positions
}

func (c *chains) catchUp(coded Coded) (heads, next []uint32) {
	c.mu.Lock()
	defer c.mu.Unlock()
	from := len(c.next)
	c.heads = append(c.heads, make([]uint32, len(coded.Degrees)-len(c.heads))...)
	c.next = append(c.next, make([]uint32, len(coded.Codes)-from)...)
	for position := from; position < len(coded.Codes); position++ {
		head := &c.heads[coded.Codes[position]]
		c.next[position], *head = *head, uint32(position+1)
	}
	return c.heads, c.next
}

func (c *chains) bytes() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return int64(4 * (cap(c.heads) + cap(c.next)))
}
