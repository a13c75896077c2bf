package keptrows

import "slices"

// DropText makes some columns of bytes keep only their keys.
func (s *Store) DropText(columns []int) {
	for _, column := range columns {
		if c := s.columns[column]; c != nil {
			c.dict.dropText()
		}
	}
}

// WithoutText returns the rows as DropText would leave them, to be read before the store's next write.
func (s *Store) WithoutText(columns []int) *Store {
	bare := *s
	bare.columns = slices.Clone(s.columns)
	for _, column := range columns {
		if c := s.columns[column]; c != nil {
			bare.columns[column] = c.snapshot()
		}
	}
	bare.DropText(columns)
	return &bare
}

// TextBytes returns the memory that DropText would free.
func (s *Store) TextBytes(columns []int) (total int64) {
	for _, column := range columns {
		if c := s.columns[column]; c != nil {
			total += c.dict.textBytes()
		}
	}
	return total
}

// HasKey reports whether a column of bytes has had a key since the last Compact. It is not for snapshots.
func (s *Store) HasKey(column int, key uint64) bool {
	if !s.Holds(column) {
		return false
	}
	_, found := s.columns[column].dict.keys.Find(key)
	return found
}

func (d *dictionary) dropText() { d.text, d.ends, d.keysOnly = nil, nil, true }

func (d *dictionary) textBytes() int64 { return int64(cap(d.text) + 4*cap(d.ends)) }
