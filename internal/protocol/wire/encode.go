package wire

import (
	"math"
	"strings"
)

const (
	maxText = 1000  // bytes of a reason or detail
	maxRows = 1e100 // the planner's own ceiling
)

// writer appends fields to a message.
type writer []byte

func (w *writer) uint8(v uint8)     { *w = append(*w, v) }
func (w *writer) uint16(v uint16)   { *w = order.AppendUint16(*w, v) }
func (w *writer) uint32(v uint32)   { *w = order.AppendUint32(*w, v) }
func (w *writer) uint64(v uint64)   { *w = order.AppendUint64(*w, v) }
func (w *writer) int64(v int64)     { w.uint64(uint64(v)) }
func (w *writer) float64(v float64) { w.uint64(math.Float64bits(v)) }

func (w *writer) bool(v bool) {
	if v {
		w.uint8(1)
	} else {
		w.uint8(0)
	}
}

// rows writes a count, for which a sketch may have a negative figure or an unbounded interval.
func (w *writer) rows(v float64) { w.float64(min(max(v, 0), maxRows)) }

func (w *writer) text(s string) {
	s = strings.ReplaceAll(s[:min(len(s), maxText)], "\x00", "?")
	w.uint32(uint32(len(s)))
	*w = append(*w, s...)
}

func writeList[T any](w *writer, elements []T, write func(T)) {
	w.uint32(uint32(len(elements)))
	for _, element := range elements {
		write(element)
	}
}

func (w *writer) constant(c Const) {
	w.uint8(uint8(c.Type))
	w.bool(c.Null)
	if !c.Null {
		w.uint32(uint32(len(c.Data)))
		*w = append(*w, c.Data...)
	}
}

func (w *writer) estimates(e *Estimates) {
	writeList(w, e.Relations, func(a RelationAnswer) {
		w.text(a.Reason)
		w.rows(a.TotalRows)
		writeList(w, a.LeafRows, w.rows)
	})
	writeList(w, e.Plans, func(p Plan) {
		w.uint64(p.Relations)
		w.rows(p.Rows)
		w.rows(p.Low)
		w.rows(p.High)
		w.uint8(uint8(p.Source))
		w.bool(p.Noisy)
	})
	writeList(w, e.Groups, w.float64)
}

// What may follow the estimates, each after its code. Only a request with extras of its own gets any.
const (
	mismatchExtra = iota + 1
	shareReadExtra
)

func (w *writer) extras(response *Response) {
	if response.Mismatches != nil {
		w.uint8(mismatchExtra)
		writeList(w, response.Mismatches, func(m Mismatch) {
			w.rows(m.UnseenRows)
			w.bool(m.EnumChanged)
		})
	}
	if share := response.ShareRead; share != nil {
		w.uint8(shareReadExtra)
		w.float64(share.Least)
		w.float64(share.Most)
	}
}

func (w *writer) status(s *Status) {
	w.text(s.Version)
	w.bool(s.Streaming)
	w.text(s.Detail)
	w.bool(s.Settled)
	w.int64(s.Lag.Microseconds())
	w.uint64(s.AppliedLSN)
	w.int64(s.MemoryUsed)
	w.int64(s.MemoryLimit)
	writeList(w, s.Tables, func(t TableStatus) {
		w.uint32(t.OID)
		w.text(t.State)
		w.text(t.Detail)
		w.text(t.Kept)
		w.int64(t.Rows)
		w.int64(t.KeptRows)
		w.uint32(uint32(t.Sketches))
		w.int64(t.Memory)
		w.float64(t.Drift)
	})
}

func (w *writer) valueCounts(rows []ValueCount) {
	writeList(w, rows, func(row ValueCount) {
		w.constant(row.Value)
		w.float64(row.Count)
	})
}

func (w *writer) verdicts(verdicts []Verdict) {
	writeList(w, verdicts, func(v Verdict) {
		w.uint32(v.OID)
		w.bool(v.Equal)
		w.text(v.Detail)
	})
}

func (w *writer) sourceCounts(counts []SourceCount) {
	writeList(w, counts, func(c SourceCount) {
		w.text(c.Source)
		w.uint64(c.Joins)
	})
}
