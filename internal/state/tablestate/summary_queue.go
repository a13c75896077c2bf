package tablestate

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
	"github.com/pgsketch/pgsketch/internal/state/colsummary"
)

// queuedUpdates is how many updates gather before the writer applies them, while the summaries are in its cache.
const queuedUpdates = 512

// summaryUpdate is a call of Add or, if it has a time, of Touch.
type summaryUpdate struct {
	summary *colsummary.Summary
	value   catalog.Value
	partner uint64
	delta   int64
	at      time.Time
}

func (u *summaryUpdate) apply() {
	if u.at.IsZero() {
		u.summary.Add(u.value, u.partner, u.delta)
	} else {
		u.summary.Touch(u.value, u.delta, u.at)
	}
}

type summaryUpdates []summaryUpdate

// summaryQueue lets a table and its snapshots share summaries, which are too costly to copy. The writer shared
// its updates, and applies them only if nobody is reading. A reader applies what it finds queued.
type summaryQueue struct {
	mu     sync.Mutex
	queued summaryUpdates

	summaries sync.RWMutex
	spare     summaryUpdates // belongs to the holder of summaries
	bytes     atomic.Int64   // as last measured
}

func (t *Table) updateSummary(u summaryUpdate) {
	if t.queue == nil {
		u.apply()
		return
	}
	u.value.Bytes = append([]byte(nil), u.value.Bytes...)
	t.unqueued = append(t.unqueued, u)
}

func (t *Table) flushSummaries() {
	if len(t.unqueued) == 0 {
		return
	}
	q := t.queue
	q.mu.Lock()
	q.queued = append(q.queued, t.unqueued...)
	due := len(q.queued) >= queuedUpdates
	q.mu.Unlock()
	t.unqueued = t.unqueued.emptied()
	if due && q.summaries.TryLock() {
		defer q.summaries.Unlock()
		q.drain()
	}
}

// emptied keeps the memory of a list, unless a large transaction has made it long.
func (u summaryUpdates) emptied() summaryUpdates {
	if cap(u) > 4*queuedUpdates {
		return nil
	}
	clear(u)
	return u[:0]
}

func (q *summaryQueue) drain() {
	q.mu.Lock()
	updates := q.queued
	q.queued = q.spare
	q.mu.Unlock()
	for i := range updates {
		updates[i].apply()
	}
	q.spare = updates.emptied()
}

// HoldSummaries brings the summaries of some tables up to date, and keeps them from changing until release is
// called. The writer goes on meanwhile. The holder must not call it again before that.
func HoldSummaries(tables ...*Table) (release func()) {
	// Other holders wait for the lock below, so all must take theirs in one order.
	shared := make([]*Table, 0, len(tables))
	for _, t := range tables {
		if t.queue != nil {
			shared = append(shared, t)
		}
	}
	slices.SortFunc(shared, func(a, b *Table) int { return cmp.Compare(a.Shape.OID, b.Shape.OID) })
	shared = slices.CompactFunc(shared, func(a, b *Table) bool { return a.queue == b.queue })
	for _, t := range shared {
		t.queue.hold()
	}
	return func() {
		for _, t := range shared {
			t.queue.summaries.RUnlock()
		}
	}
}

func (q *summaryQueue) hold() {
	q.mu.Lock()
	behind := len(q.queued) > 0
	q.mu.Unlock()
	if behind {
		q.summaries.Lock()
		q.drain()
		q.summaries.Unlock()
	}
	q.summaries.RLock()
}

// summaryBytes does not wait for a reader that is applying updates.
func (t *Table) summaryBytes() (total int64) {
	q := t.queue
	if q != nil {
		if !q.summaries.TryRLock() {
			return q.bytes.Load()
		}
		defer q.summaries.RUnlock()
	}
	for _, summaries := range [...][]*colsummary.Summary{t.Summaries, t.Activity} {
		for _, summary := range summaries {
			if summary != nil {
				total += int64(summary.Bytes())
			}
		}
	}
	if q != nil {
		q.bytes.Store(total)
	}
	return total
}
