package bench

import (
	"context"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/bench/report"
	"github.com/pgsketch/pgsketch/internal/bench/rig"
	"github.com/pgsketch/pgsketch/internal/bench/truecount"
	"github.com/pgsketch/pgsketch/internal/bench/workload"
	"github.com/pgsketch/pgsketch/internal/term/progress"
)

// countTruth counts every sub-plan, for the results and for the arm that injects true counts.
func (r *run) countTruth(ctx context.Context, db *rig.Database) error {
	b := r.benchmark
	published := slices.DeleteFunc(slices.Concat(b.Queries, b.SubQueries), func(q *workload.Query) bool {
		return b.Generated || q.Published == workload.Unknown
	})
	var counter *truecount.Counter
	err := db.With(ctx, func(conn *pgx.Conn) (err error) {
		counter, err = truecount.New(ctx, conn, slices.Concat(b.Queries, published))
		return err
	})
	if err != nil {
		return err
	}
	bar := progress.New(r.Log, "counting", int64(len(b.Queries)+len(published)))
	defer bar.Finish()

	var truths []workload.Counts
	for i, q := range b.Queries {
		result, counts := report.Query{Number: i + 1, SQL: q.SQL}, workload.Counts{}
		for _, set := range q.SubPlans() {
			result.TrueRows = counter.Count(q, set) // the last set is the whole query
			counts[set] = float64(result.TrueRows)
			if set.Len() > 1 {
				result.Joins = append(result.Joins, report.Join{Relations: strings.Join(q.Aliases(set), " "), TrueRows: result.TrueRows})
			}
		}
		if slices.Contains(published, q) {
			result.Published = &q.Published
		}
		r.results.Queries, truths = append(r.results.Queries, result), append(truths, counts)
		bar.Add(1)
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	for _, a := range r.arms {
		if a.name == trueRows || a.name == trueFull {
			a.given = truths
		}
	}

	var agreeing, differing []*workload.Query
	for _, q := range published {
		if counter.Count(q, q.All()) == q.Published {
			agreeing = append(agreeing, q)
		} else {
			differing = append(differing, q)
		}
		bar.Add(1)
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	r.results.Setup.Published = report.Agreement{Checked: len(published), Differing: len(differing), Suspects: suspects(agreeing, differing)}
	return nil
}

// suspects picks tables until each differing query reads one of them. Each time it takes the table
// whose queries most often differ, and of two such the one that explains more.
func suspects(agreeing, differing []*workload.Query) []string {
	var picked []string
	good := readers(agreeing)
	for len(differing) > 0 {
		bad, best := readers(differing), ""
		share := func(table string) float64 { return float64(bad[table]) / float64(bad[table]+good[table]+1) }
		for table := range bad {
			if best == "" || share(table) > share(best) || share(table) == share(best) && table < best {
				best = table
			}
		}
		picked = append(picked, best)
		differing = slices.DeleteFunc(slices.Clone(differing), func(q *workload.Query) bool {
			return slices.ContainsFunc(q.Relations, func(r workload.Relation) bool { return r.Table == best })
		})
	}
	slices.Sort(picked)
	return picked
}

func readers(queries []*workload.Query) map[string]int {
	counts := map[string]int{}
	for _, q := range queries {
		for _, relation := range q.Relations {
			counts[relation.Table]++
		}
	}
	return counts
}
