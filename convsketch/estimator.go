package convsketch

import (
	"encoding/binary"

	"github.com/pgsketch/pgsketch/fft"
	"github.com/pgsketch/pgsketch/internal/base/arena"
	"github.com/pgsketch/pgsketch/joingraph"
	"github.com/pgsketch/pgsketch/simd"
)

// exactWidth is the width used when no relation has a sketch, and no bin is ever looked at.
const exactWidth = 2

// Estimator estimates the sub-plans of one query. It remembers every message and spectrum until Reset,
// so a relation with the same keys must be the same Relation each time.
// The zero Estimator is ready for use. It is not safe for concurrent use.
type Estimator struct {
	floats arena.Arena[float64]
	codes  arena.Arena[uint32]

	messages map[string]*message
	products map[[2]*message]*message
	rests    map[string]*message
	spaces   map[space]uint64
	ownKeys  map[string]*Heavy
	places   map[placeKey]*places
	keyIDs   map[*joingraph.Key]uint64
	made     uint64
}

// space is the counters of one link: width shared bins, then one counter for each heavy key.
type space struct {
	width int
	heavy *Heavy
}

func (s space) len() int { return s.width + len(s.heavy.Keys()) }

// message is what one side of a tree says about each counter of a link.
type message struct {
	id           uint64
	rows         [Depth][]float64
	spectra      [Depth]fft.Spectrum // of the bins, once needed
	correlations int
}

// Bytes returns the scratch memory in use.
func (e *Estimator) Bytes() int { return e.floats.Bytes() + e.codes.Bytes() }

// Reset forgets the query. It keeps at most a number of bytes of scratch memory for the next, and returns how many.
func (e *Estimator) Reset(keep int) (kept int) {
	kept = e.codes.Reset(keep / 4)
	kept += e.floats.Reset(keep - kept)
	*e = Estimator{floats: e.floats, codes: e.codes}
	return kept
}

// Estimate returns the size of the join that a layout describes. relations is indexed by relation
// number. heavy gives the heavy keys of a link, and may be nil. Sketches wider than the narrowest are
// folded to its width.
func (e *Estimator) Estimate(layout *Layout, relations []Relation, heavy func(*joingraph.Link) *Heavy) Estimate {
	if e.messages == nil {
		e.messages, e.products, e.rests = map[string]*message{}, map[[2]*message]*message{}, map[string]*message{}
		e.spaces, e.ownKeys, e.places = map[space]uint64{}, map[string]*Heavy{}, map[placeKey]*places{}
		e.keyIDs = map[*joingraph.Key]uint64{}
	}
	run := &run{Estimator: e, layout: layout, relations: relations, links: map[*joingraph.Link]space{}}
	run.chooseSpaces(heavy)

	chain := layout.chains[layout.root]
	last := chain[len(chain)-1]
	others, final := run.product(layout.root, last), run.message(last, layout.root)
	estimate := Estimate{Correlations: others.correlations + final.correlations}
	for row := range Depth {
		estimate.Rows[row] = simd.Dot(others.rows[row], final.rows[row])
	}
	return estimate
}

// run is the estimation of one sub-plan.
type run struct {
	*Estimator
	layout    *Layout
	relations []Relation
	links     map[*joingraph.Link]space
}

func (r *run) chooseSpaces(heavy func(*joingraph.Link) *Heavy) {
	width := MaxWidth
	for relation := range r.layout.tree.Relations.All() {
		for _, sketch := range r.relations[relation].Rest {
			width = min(width, sketch.width)
		}
	}
	for link, chain := range r.layout.chains {
		sketched := false
		for _, relation := range chain {
			sketched = sketched || len(r.relations[relation].Rest) > 0
		}
		switch {
		case !sketched:
			r.links[link] = space{exactWidth, r.allKeys(chain[0], link)}
		case heavy != nil:
			r.links[link] = space{width, heavy(link)}
		default:
			r.links[link] = space{width: width}
		}
	}
}

// allKeys makes every key of one relation heavy, for a link whose relations are all given exactly.
// Other keys fall in bins where this relation has nothing, so the link has no error.
func (r *run) allKeys(relation int, link *joingraph.Link) *Heavy {
	name := binary.AppendUvarint(r.name(relation), intern(r.keyIDs, link.Key))
	heavy, ok := r.ownKeys[string(name)]
	if !ok {
		heavy = &Heavy{}
		for _, tuples := range r.relations[relation].Exact {
			for _, key := range tuples.Keys[r.roleAt(relation, link)] {
				heavy.keys.Add(key)
			}
		}
		r.ownKeys[string(name)] = heavy
	}
	return heavy
}

func (r *run) roleAt(relation int, link *joingraph.Link) int {
	for i, role := range r.layout.roles[relation] {
		if role.Link == link {
			return i
		}
	}
	panic("convsketch: the relation is not on the link")
}

func intern[K comparable](ids map[K]uint64, key K) uint64 {
	id, ok := ids[key]
	if !ok {
		id = uint64(len(ids))
		ids[key] = id
	}
	return id
}

// name identifies a relation together with its keys, their hash functions and their counters.
func (r *run) name(relation int) []byte {
	roles := r.layout.roles[relation]
	name := append(make([]byte, 0, 64), byte(relation), byte(len(roles)))
	for _, role := range roles {
		a := role.Attribute
		for _, field := range [...]uint64{intern(r.keyIDs, role.Link.Key), a.Domain, uint64(a.Lane), uint64(a.Signs)} {
			name = binary.AppendUvarint(name, field)
		}
	}
	return name
}

func (e *Estimator) newMessage(length int) *message {
	e.made++
	m := &message{id: e.made}
	for row := range Depth {
		m.rows[row] = e.floats.Take(length)
	}
	return m
}

// product multiplies the messages that reach a link from all but one of its relations. It goes in
// chain order, so that sub-plans which begin alike share the beginning.
func (r *run) product(link *joingraph.Link, except int) *message {
	var product *message
	for _, relation := range r.layout.chains[link] {
		if relation == except {
			continue
		}
		next := r.message(relation, link)
		if product == nil {
			product = next
			continue
		}
		pair := [2]*message{product, next}
		if r.products[pair] == nil {
			m := r.newMessage(len(next.rows[0]))
			for row := range Depth {
				simd.Hadamard(m.rows[row], product.rows[row], next.rows[row])
			}
			m.correlations = product.correlations + next.correlations
			r.products[pair] = m
		}
		product = r.products[pair]
	}
	return product
}

// message returns what a relation and all that lies behind it send to one of its links.
func (r *run) message(relation int, to *joingraph.Link) *message {
	roles := r.layout.roles[relation]
	incoming := make([]*message, len(roles)) // nil for the link that it goes to
	name := binary.AppendUvarint(r.name(relation), intern(r.spaces, r.links[to]))
	for i, role := range roles {
		var id uint64
		if role.Link != to {
			incoming[i] = r.product(role.Link, relation)
			id = incoming[i].id
		}
		name = binary.AppendUvarint(name, id)
	}
	if m, ok := r.messages[string(name)]; ok {
		return m
	}
	m := r.newMessage(r.links[to].len())
	r.passRest(m, relation, r.links[to].width, incoming)
	for _, tuples := range r.relations[relation].Exact {
		r.passExact(m, roles, tuples, incoming)
	}
	for _, in := range incoming {
		if in != nil {
			m.correlations += in.correlations
		}
	}
	r.messages[string(name)] = m
	return m
}
