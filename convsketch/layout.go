package convsketch

import (
	"cmp"
	"errors"
	"slices"

	"github.com/pgsketch/pgsketch/joingraph"
)

// MaxMembers is the most relations that can meet at one link.
const MaxMembers = 16

// ErrShape means that a tree has no link, a link that is not inner, or one of more than MaxMembers.
var ErrShape = errors.New("convsketch: only inner joins of at most 16 relations on a key can be sketched")

// Role is one key by which a relation takes part in a tree.
type Role struct {
	Link      *joingraph.Link
	Slots     []int
	Attribute Attribute
}

// Layout assigns hash functions to the keys of a join tree.
//
// The relations at a link are put in a chain, whose edge e joins positions e and e+1 and has a sign
// function of its own. A relation's signs then depend only on its position and on whether it is last,
// so a few sketches of it serve every sub-plan of a star.
type Layout struct {
	tree   *joingraph.Tree
	chains map[*joingraph.Link][]int
	roles  map[int][]Role
	root   *joingraph.Link
}

// NewLayout lays out a tree. domain gives the seed of a link's key. rank orders the relations: equal
// orders give equal layouts, so a rank that does not depend on the query lets queries share sketches.
func NewLayout(tree *joingraph.Tree, domain func(*joingraph.Link) uint64, rank func(relation int) int) (*Layout, error) {
	degree := map[int]int{}
	for _, link := range tree.Links {
		if link.Kind != joingraph.Inner || len(link.Members) > MaxMembers {
			return nil, ErrShape
		}
		for _, member := range link.Members {
			degree[member.Relation]++
		}
	}
	if len(tree.Links) == 0 {
		return nil, ErrShape
	}
	// A relation with several keys goes first in each chain, where its signs never vary: its sketches
	// would otherwise multiply.
	order := func(a, b int) int { return cmp.Or(degree[b]-degree[a], rank(a)-rank(b), a-b) }
	l := &Layout{tree: tree, chains: map[*joingraph.Link][]int{}, roles: map[int][]Role{}}
	for _, link := range tree.Links {
		for _, member := range link.Members {
			l.chains[link] = append(l.chains[link], member.Relation)
		}
		slices.SortFunc(l.chains[link], order)
	}
	links := slices.SortedFunc(slices.Values(tree.Links), func(a, b *joingraph.Link) int {
		return slices.CompareFunc(l.chains[a], l.chains[b], order)
	})
	lanes := map[uint64]uint8{}
	for _, link := range links {
		seed, chain := domain(link), l.chains[link]
		for position, relation := range chain {
			l.roles[relation] = append(l.roles[relation], Role{
				Link:      link,
				Slots:     link.Members[link.Member(relation)].Slots,
				Attribute: Attribute{Domain: seed, Lane: lanes[seed], Signs: ChainSigns(position, len(chain))},
			})
		}
		lanes[seed]++
		// Every cross-correlation points at the root, so the widest link leaves the fewest to do.
		if l.root == nil || len(link.Key.Ends) > len(l.root.Key.Ends) {
			l.root = link
		}
	}
	return l, nil
}

// Roles returns the keys of a relation.
func (l *Layout) Roles(relation int) []Role { return l.roles[relation] }

// ChainSigns returns Attribute.Signs for a position in a chain of relations.
func ChainSigns(position, length int) uint32 {
	var signs uint32
	if position > 0 {
		signs |= 1 << (position - 1)
	}
	if position < length-1 {
		signs |= 1 << position
	}
	return signs
}
