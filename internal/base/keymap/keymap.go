// Package keymap numbers 64-bit keys densely, in order of first sight.
//
// It takes about 16 bytes a key, half of a Go map, and its size is known exactly, which the memory
// budget needs. Keys are never removed: owners build a new Map when too many are dead.
package keymap

import "github.com/pgsketch/pgsketch/internal/base/mix"

const minSlots = 16

// Map is a set of keys, each with a code from 0 up. The zero Map is empty and ready for use.
type Map struct {
	keys []uint64
	// A slot holds code + 1, or 0 if it is free. Small keys index direct, and the others probe slots linearly.
	direct, slots []uint32
	hashed        int
}

// Dense returns an empty Map that finds the keys below a limit without hashing. Serial keys then cost a
// sequential access, and not a cache miss each.
func Dense(limit int) *Map { return &Map{direct: make([]uint32, limit)} }

// Of returns a Map in which distinct keys have their positions as codes.
func Of(keys []uint64) *Map {
	m := &Map{}
	for _, key := range keys {
		m.Add(key)
	}
	return m
}

// Len returns the number of keys.
func (m *Map) Len() int { return len(m.keys) }

// Keys returns the keys by code. Later calls of Add leave the returned slice as it is.
func (m *Map) Keys() []uint64 { return m.keys }

// Bytes returns the memory held.
func (m *Map) Bytes() int64 { return int64(8*cap(m.keys) + 4*(cap(m.direct)+cap(m.slots))) }

// Find returns the code of key.
func (m *Map) Find(key uint64) (code uint32, ok bool) {
	if len(m.slots) == 0 && !m.isDirect(key) {
		return 0, false
	}
	slot := *m.slot(key)
	return slot - 1, slot != 0
}

// Add returns the code of key, giving it the next one if it is new.
func (m *Map) Add(key uint64) (code uint32, added bool) {
	if !m.isDirect(key) && 3*m.hashed >= 2*len(m.slots) {
		m.grow()
	}
	slot := m.slot(key)
	added = *slot == 0
	if added {
		m.keys = append(m.keys, key)
		*slot = uint32(len(m.keys))
		if !m.isDirect(key) {
			m.hashed++
		}
	}
	return *slot - 1, added
}

func (m *Map) isDirect(key uint64) bool { return key < uint64(len(m.direct)) }

// slot returns the slot that holds key, or the free one where it belongs.
func (m *Map) slot(key uint64) *uint32 {
	if m.isDirect(key) {
		return &m.direct[key]
	}
	mask := uint64(len(m.slots) - 1)
	at := mix.Bits(key) & mask
	for slot := m.slots[at]; slot != 0 && m.keys[slot-1] != key; slot = m.slots[at] {
		at = (at + 1) & mask
	}
	return &m.slots[at]
}

func (m *Map) grow() {
	m.slots = make([]uint32, max(minSlots, 2*len(m.slots)))
	mask := uint64(len(m.slots) - 1)
	for code, key := range m.keys {
		if m.isDirect(key) {
			continue
		}
		at := mix.Bits(key) & mask
		for m.slots[at] != 0 {
			at = (at + 1) & mask
		}
		m.slots[at] = uint32(code + 1)
	}
}

// Combine extends the key of a tuple by one more column. The order of columns matters.
func Combine(tuple, key uint64) uint64 { return mix.Bits(tuple^0x9e3779b97f4a7c15) + key }

// Uniform maps a key to [0, 1), independently for different seeds.
func Uniform(key, seed uint64) float64 {
	return float64(mix.Bits(mix.Bits(key)^seed)>>11) / (1 << 53)
}
