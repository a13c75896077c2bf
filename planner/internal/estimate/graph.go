package estimate

import (
	"encoding/binary"
	"errors"
	"hash/maphash"
	"slices"
	"strconv"

	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/joingraph"
)

// maxSubplans bounds the work for one query. A star of 9 relations or a chain of 31 is covered in full.
const maxSubplans = 512

var hashSeed = maphash.MakeSeed()

// graph is all of a query that does not depend on its filters. Requests share it, and never change it.
type graph struct {
	id         uint64
	generation uint64 // of the registry
	subplans   []subplan
	seeds      map[*joingraph.Key]uint64 // of the keys that have a domain
	sampled    joingraph.Set             // the relations with a leaf that is not whole
	// joinSlots has, for each relation, the slots that it joins on.
	joinSlots [][]int
	numbers   map[joingraph.Set]int // of the sub-plans
	passes    []int                 // by relation
}

type subplan struct {
	set    joingraph.Set
	tree   *joingraph.Tree // nil for a cycle
	number int
	steps  []step
}

// Prepare finds the query's sub-plans, and tells the registry which columns they join. cache may be nil.
func (q *Query) Prepare(registry *demand.Registry, cache *Cache) {
	for relation := range q.Known.All() {
		for _, leaf := range q.Relations[relation] {
			leaf.prepare(q.leaves)
			registry.WantTextOf(leaf.Shape, leaf.filter)
			q.leaves++
		}
	}
	name, generation := string(q.appendName(make([]byte, 0, 256))), registry.Generation()
	if cache != nil {
		if q.graph, _ = cache.graphs.get(name); q.graph != nil && q.generation == generation {
			return
		}
	}
	q.graph = &graph{id: maphash.String(hashSeed, name), generation: generation}
	for relation := range q.Known.All() {
		for _, leaf := range q.Relations[relation] {
			registry.WantColumns(leaf.Shape, leaf.Columns)
		}
		if q.anyLeaf(joingraph.Only(relation), isSampled) {
			q.sampled |= joingraph.Only(relation)
		}
	}
	q.findSubplans(registry)
	q.findJoinSlots()
	q.findSteps()
	q.countPasses()
	if cache != nil {
		bytes := 512 + len(name)
		for _, p := range q.subplans {
			bytes += 160*p.set.Len() + 112*len(p.steps)
		}
		cache.graphs.put(name, q.graph, bytes)
	}
}

// appendName appends all that the graph is made from.
func (q *Query) appendName(name []byte) []byte {
	add := func(numbers ...int) {
		for _, number := range numbers {
			name = binary.AppendVarint(name, int64(number))
		}
	}
	flag := func(set bool) { name = strconv.AppendBool(name, set) }
	flag(q.SketchOnly)
	add(int(q.Known), len(q.Relations), len(q.Classes), len(q.Joins))
	for _, leaves := range q.Relations {
		add(len(leaves))
		for _, leaf := range leaves {
			flag(leaf.whole())
			add(int(leaf.Shape.OID), len(leaf.Columns))
			add(leaf.Columns...)
		}
	}
	for _, class := range q.Classes {
		add(len(class))
		for _, column := range class {
			add(column.Relation, column.Slot)
		}
	}
	for _, join := range q.Joins {
		add(int(join.Kind), int(join.Left), int(join.Right), len(join.On))
		for _, pair := range join.On {
			add(pair[0].Relation, pair[0].Slot, pair[1].Relation, pair[1].Slot)
		}
	}
	return name
}

func (q *Query) findJoinSlots() {
	q.joinSlots = make([][]int, len(q.Relations))
	add := func(columns []joingraph.Column) {
		for _, column := range columns {
			unreadable := q.anyLeaf(joingraph.Only(column.Relation), func(leaf *Leaf) bool {
				_, ok := leaf.columns([]int{column.Slot})
				return !ok
			})
			if slots := &q.joinSlots[column.Relation]; !unreadable && !slices.Contains(*slots, column.Slot) {
				*slots = append(*slots, column.Slot)
			}
		}
	}
	for _, class := range q.Classes {
		add(class)
	}
	for _, join := range q.Joins {
		for _, pair := range join.On {
			add(pair[:])
		}
	}
}

func (q *Query) findSubplans(registry *demand.Registry) {
	joins := joingraph.New(len(q.Relations), q.Classes, q.Joins)
	domains := map[*joingraph.Key][]demand.Key{}
	for _, set := range joins.Subplans(q.Known, maxSubplans) {
		tree, err := joins.Tree(set)
		if errors.Is(err, joingraph.ErrCyclic) {
			q.subplans = append(q.subplans, subplan{set: set})
		}
		if err != nil || !q.readable(tree) {
			continue
		}
		q.subplans = append(q.subplans, subplan{set: set, tree: tree})
		for _, link := range tree.Links {
			if _, seen := domains[link.Key]; !seen {
				keys, sketched := q.keys(link.Key)
				registry.Join(keys, sketched)
				domains[link.Key] = keys
			}
		}
	}
	// Only now: a later key of the query may have merged the domains of earlier ones.
	q.seeds = map[*joingraph.Key]uint64{}
	for key, keys := range domains {
		if len(keys) == 0 {
			continue
		}
		if seed, ok := registry.Seed(keys[0]); ok {
			q.seeds[key] = seed
		}
	}
}
