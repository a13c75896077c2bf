package convsketch

import (
	"encoding/binary"
	"math"

	"github.com/pgsketch/pgsketch/fft"
	"github.com/pgsketch/pgsketch/simd"
)

// passRest sets out to the part of a relation's message that comes from its sketches: their counters,
// cross-correlated with each incoming message.
func (r *run) passRest(out *message, relation, width int, incoming []*message) {
	sketches := r.relations[relation].Rest
	for _, row := range out.rows {
		if len(sketches) == 0 {
			clear(row)
		} else {
			clear(row[width:])
		}
	}
	if len(sketches) == 0 {
		return
	}
	if len(incoming) == 1 {
		sum(out, sketches, width)
		return
	}
	name := string(binary.AppendUvarint(r.name(relation), uint64(width)))
	if r.rests[name] == nil {
		r.rests[name] = r.newMessage(width)
		sum(r.rests[name], sketches, width)
	}
	transform, from := fft.NewReal(width), r.rests[name]
	for _, in := range incoming {
		if in == nil {
			continue
		}
		a, b := r.spectra(in, width), r.spectra(from, width)
		for row := range Depth {
			transform.Correlate(out.rows[row][:width], a[row], b[row])
		}
		out.correlations++
		// The next key works on this result, whose spectra must not stay with the finished message.
		from = &message{rows: out.rows}
	}
}

// sum adds sketches up into the bins of a message, folding the wider ones.
func sum(out *message, sketches []*Sketch, width int) {
	for row := range Depth {
		add := simd.Widen
		for _, sketch := range sketches {
			for counters := sketch.row(row); len(counters) > 0; counters = counters[width:] {
				add(out.rows[row][:width], counters[:width])
				add = simd.AddWidened
			}
		}
	}
}

func (e *Estimator) spectra(m *message, width int) *[Depth]fft.Spectrum {
	if m.spectra[0] == nil {
		for row := range Depth {
			m.spectra[row] = fft.NewReal(width).Forward(e.floats.Take(width), m.rows[row][:width])
		}
	}
	return &m.spectra
}

// places has the counter of each key of a column in each row, with the sign in the top bit.
type places [Depth][]uint32

const signBit = 1 << 31

type placeKey struct {
	first     *uint64
	attribute Attribute
	space     space
}

func (e *Estimator) place(keys []uint64, attribute Attribute, in space) *places {
	id := placeKey{&keys[0], attribute, in}
	if p, ok := e.places[id]; ok {
		return p
	}
	p := &places{}
	mask := uint32(in.width-1) | signBit
	for row := range Depth {
		p[row] = e.codes.Zeros(len(keys))
		simd.HashKeys(p[row], keys, attribute.seed(row), attribute.signMask())
	}
	for i, key := range keys {
		position, heavy := in.heavy.Find(key)
		for row := range Depth {
			if heavy {
				p[row][i] = uint32(in.width) + position
			} else {
				p[row][i] &= mask
			}
		}
	}
	e.places[id] = p
	return p
}

// signed returns x, negated if the place has its sign bit set.
func signed(x float64, place uint32) float64 {
	return math.Float64frombits(math.Float64bits(x) ^ uint64(place&signBit)<<32)
}

// passExact adds tuples to a message. Each looks its other keys up in the incoming messages.
func (r *run) passExact(out *message, roles []Role, tuples Tuples, incoming []*message) {
	if len(tuples.Weights) == 0 {
		return
	}
	at := make([]*places, len(roles))
	var to *places
	for i, role := range roles {
		at[i] = r.place(tuples.Keys[i], role.Attribute, r.links[role.Link])
		if incoming[i] == nil {
			to = at[i]
		}
	}
	weights := r.floats.Take(len(tuples.Weights))
	for row := range Depth {
		copy(weights, tuples.Weights)
		spreadRows(weights, tuples.Odds, row)
		for i, in := range incoming {
			if in == nil {
				continue
			}
			counters := in.rows[row]
			for t, place := range at[i][row] {
				weights[t] *= signed(counters[place&^signBit], place)
			}
		}
		counters := out.rows[row]
		for t, place := range to[row] {
			counters[place&^signBit] += signed(weights[t], place)
		}
	}
}

// spreadRows makes sampling error visible. Every row sees the same sample, so the rows would agree however
// wrong it was. Each tuple's weight is therefore moved by its own standard error: up in two rows and down
// in two, which leaves the mean of the rows alone and spreads them as independent samples would be.
func spreadRows(weights, odds []float64, row int) {
	// The median of the rows does not average this error down, as the interval assumes, hence 1.6.
	steps := [Depth]float64{1.6, -1.6, 0, -1.6, 1.6}
	for t, p := range odds {
		if p < 1 {
			weights[t] *= 1 + math.Sqrt(1-p)*steps[(simd.Mix(uint64(t))%Depth+uint64(row))%Depth]
		}
	}
}
