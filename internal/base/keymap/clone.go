package keymap

import "slices"

// Clone returns a Map with the same codes that shares no memory with m.
func (m *Map) Clone() Map {
	return Map{keys: slices.Clone(m.keys), direct: slices.Clone(m.direct), slots: slices.Clone(m.slots), hashed: m.hashed}
}
