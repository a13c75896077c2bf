package estimate

import (
	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
	"github.com/pgsketch/pgsketch/internal/state/sample"
	"github.com/pgsketch/pgsketch/joingraph"
)

// gate restricts a link to the keys that all its samples chose, and weighs those up. The zero gate is open.
type gate struct {
	profile *heavykeys.Profile
	rate    float64
}

// weight returns one over the odds of a chosen key, and 0 for any other.
func (g gate) weight(b *binding, code uint32) float64 {
	if g.rate == 0 || code == 0 {
		return 1
	}
	if odds, chosen := sample.Chosen(g.profile, g.rate, b.keys[code-1]); chosen {
		return 1 / odds
	}
	return 0
}

// placeGates decides which links of a tree are gated.
//
// A gate pays where it keeps the rows of two samples together, and costs the rows that it turns away. One key sample
// is enough to bring a row in, so a relation with several keys asks for a gate on only one of them.
func (s *Session) placeGates(tree *joingraph.Tree) {
	clear(s.gates)
	if !s.anyLeaf(tree.Relations, isSampled) {
		return
	}
	type claim struct {
		link      *joingraph.Link
		keySample *sample.KeySample
	}
	claims := map[int]claim{}
	for _, link := range tree.Links {
		keySamples := make([]*sample.KeySample, len(link.Members))
		coordinated := 0
		for i, member := range link.Members {
			keySamples[i] = s.narrowestSample(member.End)
			if keySamples[i] != nil {
				coordinated++
			}
		}
		for i, keySample := range keySamples {
			relation := link.Members[i].Relation
			switch {
			case keySample == nil:
			case link.Kind != joingraph.Inner && i == 1, s.joinsItself(link, i):
				s.gates[link] = s.gates[link].narrowed(keySample)
			case coordinated > 1 && (claims[relation].keySample == nil || keySample.Rate > claims[relation].keySample.Rate):
				claims[relation] = claim{link, keySample}
			}
		}
	}
	for _, link := range tree.Links {
		g, claimants := s.gates[link], 0
		for _, member := range link.Members {
			if c := claims[member.Relation]; c.link == link {
				g, claimants = g.narrowed(c.keySample), claimants+1
			}
		}
		if claimants > 1 || s.gates[link].rate > 0 {
			s.gates[link] = g
		}
	}
}

func (g gate) narrowed(keySample *sample.KeySample) gate {
	if g.rate == 0 || keySample.Rate < g.rate {
		return gate{keySample.Profile, keySample.Rate}
	}
	return g
}

// joinsItself reports whether one member of a link is sampled and meets its own column there. Without a gate,
// each sampled row would meet itself and count as a pair that was drawn by chance.
func (s *Session) joinsItself(link *joingraph.Link, member int) bool {
	own := link.Members[member]
	for i, other := range link.Members {
		for _, leaf := range s.Relations[own.Relation] {
			if i != member && isSampled(leaf) && s.anyLeaf(joingraph.Only(other.Relation), func(l *Leaf) bool {
				return l.State == leaf.State && l.Columns[other.Slots[0]] == leaf.Columns[own.Slots[0]]
			}) {
				return true
			}
		}
	}
	return false
}

// narrowestSample returns the key sample with the lowest rate, if every sampled leaf of a relation has one on a key.
func (s *Session) narrowestSample(end joingraph.End) (narrowest *sample.KeySample) {
	for _, leaf := range s.Relations[end.Relation] {
		if leaf.whole() {
			continue
		}
		columns, _ := leaf.columns(end.Slots)
		keySample := leaf.State.Sample.OnKey(columns)
		if keySample == nil {
			return nil
		}
		if narrowest == nil || keySample.Rate < narrowest.Rate {
			narrowest = keySample
		}
	}
	return narrowest
}
