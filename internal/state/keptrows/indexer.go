package keptrows

import (
	"slices"
	"sync"
	"sync/atomic"
)

// indexSet holds the indexes of one numbering. Its list is replaced, and never changed.
type indexSet struct{ slots atomic.Pointer[[]*indexSlot] }

type indexSlot struct {
	columns  []int
	index    atomic.Pointer[Index] // nil until built
	building sync.Mutex
	used     atomic.Bool // since idle indexes were last dropped
}

func (s *indexSet) list() []*indexSlot {
	if slots := s.slots.Load(); slots != nil {
		return *slots
	}
	return nil
}

func (s *indexSet) find(columns []int) *indexSlot {
	for _, slot := range s.list() {
		if slices.Equal(slot.columns, columns) {
			return slot
		}
	}
	return nil
}

func (s *indexSet) slot(columns []int) *indexSlot {
	for {
		before := s.slots.Load()
		if slot := s.find(columns); slot != nil {
			return slot
		}
		s.slots.CompareAndSwap(before, new(append(slices.Clip(s.list()), &indexSlot{columns: slices.Clone(columns)})))
	}
}

// IndexBytes returns the memory that the indexes of a store and its snapshots hold.
func (s *Store) IndexBytes() (total int64) {
	for _, slot := range s.numbering.indexes.list() {
		if index := slot.index.Load(); index != nil {
			total += indexBytes(index.built)
		}
	}
	return total
}

// Indexer builds indexes when readers first need them, within a budget. It is safe for concurrent use, and
// Fit never waits for a build.
type Indexer struct {
	room atomic.Int64
	// refused is the size of the last index that did not fit.
	refused atomic.Int64
}

// Index returns an index that covers a snapshot, or nil if memory is short.
func (x *Indexer) Index(ref Ref) *Index {
	slot := ref.Store.numbering.indexes.slot(ref.Columns)
	if !slot.used.Load() {
		slot.used.Store(true)
	}
	index := slot.index.Load()
	if index == nil || !index.extend(ref.Store) {
		slot.building.Lock()
		defer slot.building.Unlock()
		if index := slot.index.Load(); index != nil && index.extend(ref.Store) {
			return index
		}
		return x.build(slot, ref.Store)
	}
	// The next one is built in the background while this one still has room, so that no request waits for it.
	if 2*(ref.Store.Len()-index.built) > len(index.next) && slot.building.TryLock() {
		go func() {
			defer slot.building.Unlock()
			if slot.index.Load() == index {
				x.build(slot, ref.Store)
			}
		}()
	}
	return index
}

// build replaces the index of a slot, whose lock the caller holds.
func (x *Indexer) build(slot *indexSlot, store *Store) *Index {
	cost := indexBytes(store.Len())
	if old := slot.index.Load(); old != nil {
		cost -= indexBytes(old.built)
	}
	if x.room.Add(-cost) < 0 {
		x.room.Add(cost)
		x.refused.Store(cost)
		return nil
	}
	index := NewIndex(Ref{store, slot.columns})
	slot.index.Store(index)
	return index
}

// Refused returns the bytes of an index that has been turned down since the last Fit, or 0.
func (x *Indexer) Refused() int64 { return x.refused.Load() }

// Fit lets new indexes take a number of bytes in all.
func (x *Indexer) Fit(room int64) {
	x.refused.Store(0)
	x.room.Store(room)
}

// DropIdleIndexes frees those that have not been used since its last call.
func (s *Store) DropIdleIndexes() {
	for _, slot := range s.numbering.indexes.list() {
		if !slot.used.Swap(false) {
			slot.index.Store(nil)
		}
	}
}
