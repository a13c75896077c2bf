package convsketch

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/pgsketch/pgsketch/joingraph"
)

// query is a join graph with data: tables[relation][row][slot].
type query struct {
	name    string
	classes []joingraph.Class
	tables  [][][]uint64
}

func on(r1, s1, r2, s2 int) [2]joingraph.Column {
	return [2]joingraph.Column{{Relation: r1, Slot: s1}, {Relation: r2, Slot: s2}}
}

func queries(rows int) []query {
	random := rand.New(rand.NewPCG(7, 7))
	table := func() (t [][]uint64) {
		key := func() uint64 { return min(random.Uint64N(12), random.Uint64N(12)) }
		for range rows {
			t = append(t, []uint64{key(), key(), key()})
		}
		return t
	}
	four := func() [][][]uint64 { return [][][]uint64{table(), table(), table(), table()} }
	self := table()
	return []query{
		{"paper", joingraph.Classes(on(0, 0, 1, 0), on(2, 0, 1, 0), on(3, 0, 1, 1)), four()},
		{"star", joingraph.Classes(on(0, 0, 1, 0), on(0, 0, 2, 0), on(0, 0, 3, 0)), four()},
		{"three keys", joingraph.Classes(on(0, 0, 1, 0), on(0, 1, 2, 0), on(0, 2, 3, 0)), four()},
		{"self chain", joingraph.Classes(on(0, 1, 1, 0), on(1, 1, 2, 0), on(2, 1, 3, 0)), [][][]uint64{self, self, self, self}},
	}
}

// layouts lays out every join of the query. All keys share one domain, the hardest case for lanes.
func (q query) layouts(t testing.TB, seed uint64) (layouts []*Layout) {
	graph := joingraph.New(len(q.tables), q.classes, nil)
	for _, set := range graph.Subplans(1<<len(q.tables)-1, 100)[len(q.tables):] {
		tree, err := graph.Tree(set)
		if err != nil {
			t.Fatal(err)
		}
		layout, err := NewLayout(tree, func(*joingraph.Link) uint64 { return seed }, func(r int) int { return r })
		if err != nil {
			t.Fatal(err)
		}
		layouts = append(layouts, layout)
	}
	return layouts
}

// sketch gives rows with a heavy key exactly and sketches the others.
func (q query) sketch(layout *Layout, width int, heavy *Heavy) []Relation {
	relations := make([]Relation, len(q.tables))
	for relation := range layout.tree.Relations.All() {
		roles := layout.Roles(relation)
		var attributes []Attribute
		for _, role := range roles {
			attributes = append(attributes, role.Attribute)
		}
		rest, exact := New(width, attributes...), Tuples{Keys: make([][]uint64, len(roles))}
		for _, row := range q.tables[relation] {
			var keys []uint64
			isHeavy := false
			for _, role := range roles {
				keys = append(keys, row[role.Slots[0]])
				_, found := heavy.Find(row[role.Slots[0]])
				isHeavy = isHeavy || found
			}
			if !isHeavy {
				rest.Add(keys, 1)
				continue
			}
			for i, key := range keys {
				exact.Keys[i] = append(exact.Keys[i], key)
			}
			exact.Weights = append(exact.Weights, 1)
		}
		relations[relation] = Relation{Exact: []Tuples{exact}, Rest: []*Sketch{rest}}
	}
	return relations
}

// overLinks sums f over every assignment of a value below n to each link.
func overLinks(layout *Layout, n int, f func(map[*joingraph.Link]int) float64) (sum float64) {
	links := layout.tree.Links
	at := map[*joingraph.Link]int{}
	for index := range int(math.Pow(float64(n), float64(len(links)))) {
		for _, link := range links {
			at[link], index = index%n, index/n
		}
		sum += f(at)
	}
	return sum
}

func (q query) truth(layout *Layout) float64 {
	return overLinks(layout, 12, func(at map[*joingraph.Link]int) float64 {
		product := 1.0
		for relation := range layout.tree.Relations.All() {
			matches := 0.0
			for _, row := range q.tables[relation] {
				match := 1.0
				for _, role := range layout.Roles(relation) {
					if row[role.Slots[0]] != uint64(at[role.Link]) {
						match = 0
					}
				}
				matches += match
			}
			product *= matches
		}
		return product
	})
}

// varianceBound is Theorem 3.2: 3^(r-1) times the product of the self-join sizes, over the width.
func (q query) varianceBound(layout *Layout, width int) float64 {
	bound := 1 / (3 * float64(width))
	for relation := range layout.tree.Relations.All() {
		counts := map[[3]uint64]float64{}
		for _, row := range q.tables[relation] {
			var tuple [3]uint64
			for i, role := range layout.Roles(relation) {
				tuple[i] = row[role.Slots[0]]
			}
			counts[tuple]++
		}
		selfJoin := 0.0
		for _, count := range counts {
			selfJoin += count * count
		}
		bound *= 3 * selfJoin
	}
	return bound
}

func TestEstimatorEqualsEquation5(t *testing.T) {
	const width = 16
	for _, q := range queries(60) {
		var shared Estimator
		for _, layout := range q.layouts(t, 1) {
			relations := q.sketch(layout, width, nil)
			got := shared.Estimate(layout, relations, nil)
			for row := range Depth {
				want := overLinks(layout, width, func(at map[*joingraph.Link]int) float64 {
					product := 1.0
					for relation := range layout.tree.Relations.All() {
						bin := 0
						for _, role := range layout.Roles(relation) {
							bin += at[role.Link]
						}
						product *= float64(relations[relation].Rest[0].row(row)[bin%width])
					}
					return product
				})
				if math.Abs(got.Rows[row]-want) > 1e-6 {
					t.Errorf("%s %04b row %d: got %v, want %v", q.name, layout.tree.Relations, row, got.Rows[row], want)
				}
			}
		}
	}
}

func TestEverySubplanIsUnbiasedAndWithinTheVarianceBound(t *testing.T) {
	const width, seeds = 16, 600
	for _, heavy := range []*Heavy{nil, NewHeavy([]uint64{0, 1, 2})} {
		for _, q := range queries(40) {
			samples := make([][]float64, len(q.layouts(t, 0)))
			covered := 0
			var truths []float64
			for _, layout := range q.layouts(t, 0) {
				truths = append(truths, q.truth(layout))
			}
			var estimator Estimator
			for seed := range uint64(seeds) {
				estimator.Reset(1 << 30)
				for i, layout := range q.layouts(t, seed) {
					got := estimator.Estimate(layout, q.sketch(layout, width, heavy), func(*joingraph.Link) *Heavy { return heavy })
					samples[i] = append(samples[i], got.Rows[:]...)
					if low, high := got.Interval(); low-1e-6 <= truths[i] && truths[i] <= high+1e-6 {
						covered++
					}
				}
			}
			for i, layout := range q.layouts(t, 0) {
				name := fmt.Sprintf("%s %04b with %d heavy keys", q.name, layout.tree.Relations, len(heavy.Keys()))
				mean, variance := stat.MeanVariance(samples[i], nil)
				if math.Abs(mean-truths[i]) > 4*math.Sqrt(variance/float64(len(samples[i]))) {
					t.Errorf("%s: mean %.1f, truth %.0f", name, mean, truths[i])
				}
				if bound := q.varianceBound(layout, width); variance > bound {
					t.Errorf("%s: variance %.3g is above the bound %.3g", name, variance, bound)
				}
			}
			if share := float64(covered) / float64(seeds*len(truths)); share < 0.9 {
				t.Errorf("%s: intervals cover %.3f", q.name, share)
			}
		}
	}
}

func TestRelationsGivenExactlyHaveNoError(t *testing.T) {
	all := NewHeavy([]uint64{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11})
	for _, q := range queries(40) {
		var estimator Estimator
		for _, layout := range q.layouts(t, 3) {
			relations := q.sketch(layout, 2, all)
			for i := range relations {
				relations[i].Rest = nil
			}
			got := estimator.Estimate(layout, relations, nil)
			if low, high := got.Interval(); got.Median() != q.truth(layout) || high-low > 1e-6 {
				t.Errorf("%s %04b: got %v, want %v", q.name, layout.tree.Relations, got, q.truth(layout))
			}
		}
	}
}

func TestSubplansShareTheirWork(t *testing.T) {
	q := queries(40)[0]
	var shared Estimator
	apart := 0
	for _, layout := range q.layouts(t, 1) {
		var alone Estimator
		relations := q.sketch(layout, 64, nil)
		if a, b := alone.Estimate(layout, relations, nil), shared.Estimate(layout, relations, nil); a != b {
			t.Errorf("%04b: alone %v, shared %v", layout.tree.Relations, a, b)
		}
		apart += alone.Bytes()
	}
	if 3*shared.Bytes() > 2*apart {
		t.Errorf("shared work made %d bytes of vectors, separate work %d", shared.Bytes(), apart)
	}
}

func TestWiderSketchesAreFolded(t *testing.T) {
	q := queries(60)[0]
	layouts := q.layouts(t, 5)
	layout := layouts[len(layouts)-1]
	mixed := q.sketch(layout, 256, nil)
	mixed[2] = q.sketch(layout, 32, nil)[2]
	got, want := new(Estimator).Estimate(layout, mixed, nil), new(Estimator).Estimate(layout, q.sketch(layout, 32, nil), nil)
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
