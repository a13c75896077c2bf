// Package planner answers the extension's requests from a synopsis.Store.
//
// It decides which tables may be served, caches answers for as long as their tables do not change, keeps to
// each request's deadline, and tells the store what the workload needs.
package planner

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/planner/internal/estimate"
	"github.com/pgsketch/pgsketch/synopsis"
)

const (
	// maxWorkers bounds how many estimates run at once, and so how long one can hold up replication.
	maxWorkers = 8
	// workShare is the part of a request's time in which new sub-plans are begun.
	workShare = 0.7
	// cacheShare is the part of the scratch memory that holds answers.
	cacheShare = 0.1
)

// Planner is safe for concurrent use.
type Planner struct {
	store   *synopsis.Store
	lag     func() time.Duration
	workers *workers
	cache   *cache

	requests, cacheHits, abstentions, plans atomic.Uint64
}

// Stats counts what a Planner has done.
type Stats struct {
	Requests, CacheHits uint64
	// Abstentions is the requests that got no estimate, and Plans the sub-plans that got one.
	Abstentions, Plans uint64
}

// New returns a planner over a store. lag says how old the store's state is.
func New(store *synopsis.Store, lag func() time.Duration) *Planner {
	return &Planner{
		store: store, lag: lag, cache: newCache(int(cacheShare * float64(store.ScratchBytes()))),
		workers: newWorkers(min(runtime.GOMAXPROCS(0), maxWorkers)),
	}
}

func (p *Planner) scratchBytes() int {
	return int((1-cacheShare)*float64(p.store.ScratchBytes())) + int(p.store.SpareBytes())
}

// Stats returns the counts so far.
func (p *Planner) Stats() Stats {
	return Stats{p.requests.Load(), p.cacheHits.Load(), p.abstentions.Load(), p.plans.Load()}
}

// SetTracked gives the problems whose sub-plans are to have standing sketches.
//
// Deprecated: it takes internal types, which may change in any release. Use pgsketch.track in SQL.
func (p *Planner) SetTracked(problems []*wire.Problem) {
	p.store.Track(func(registry *demand.Registry) (wants []demand.Want) {
		for _, problem := range problems {
			query := trackedQuery(problem, registry)
			query.Prepare(registry)
			wants = append(wants, query.Wants(false)...)
		}
		return wants
	})
}

func (p *Planner) view() (view synopsis.View) {
	p.store.Read(func(v synopsis.View) { view = v })
	return view
}

func (p *Planner) lagging(request *wire.Request) *wire.Response {
	if lag := p.lag(); lag > request.MaxLag {
		return refuse("the sidecar lags by %s, which is more than pgsketch.max_lag; see pgsketch status", lag.Round(time.Millisecond))
	}
	return nil
}

func refuse(format string, args ...any) *wire.Response {
	return &wire.Response{Refusal: fmt.Sprintf(format, args...)}
}

// Estimate answers a join problem. When time runs out it gives the sub-plans done so far, and takes up the rest
// the next time that it is asked.
//
// Deprecated: it takes internal types, which may change in any release. Use pgsketch.explain in SQL.
func (p *Planner) Estimate(ctx context.Context, request *wire.Request) *wire.Response {
	p.requests.Add(1)
	response := p.estimate(ctx, request)
	if response.Estimates == nil || len(response.Estimates.Plans) == 0 {
		p.abstentions.Add(1)
	} else {
		p.plans.Add(uint64(len(response.Estimates.Plans)))
	}
	return response
}

func (p *Planner) estimate(ctx context.Context, request *wire.Request) *wire.Response {
	if refusal := p.lagging(request); refusal != nil {
		return refusal
	}
	problem := request.Problem
	var result *answer
	p.store.Read(func(view synopsis.View) {
		result = p.cache.get(problem, stamp(problem, view))
		if result != nil && result.done {
			view.Book.Observe(result.wants, view.Room)
		}
	})
	if result != nil && result.done {
		p.cacheHits.Add(1)
		return &wire.Response{Estimates: &result.estimates}
	}

	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(workShare*float64(time.Until(deadline))))
		defer cancel()
	}
	worker := p.workers.acquire(ctx, p.scratchBytes())
	if worker == nil {
		return refuse("the sidecar is busy with other queries; give it more cores or raise pgsketch.timeout")
	}
	defer p.workers.release(worker)
	p.store.Read(func(view synopsis.View) { result = p.solve(ctx, worker, problem, view) })
	return &wire.Response{Estimates: &result.estimates}
}

func (p *Planner) solve(ctx context.Context, worker *estimate.Worker, problem *wire.Problem, view synopsis.View) *answer {
	query, reasons := servedQuery(problem, view)
	query.Prepare(view.Book)
	session := worker.Begin(query, view.Coder, view.Indexer)
	defer session.Close()

	result := &answer{stamp: stamp(problem, view)}
	if earlier := p.cache.get(problem, result.stamp); earlier != nil {
		*result = *earlier
	} else {
		result.wants = query.Wants(true)
		result.estimates.Relations = make([]wire.RelationAnswer, len(reasons))
		for relation, reason := range reasons {
			result.estimates.Relations[relation].Reason = reason
			if reason == "" {
				result.estimates.Relations[relation] = session.Relation(relation)
			}
		}
		for _, group := range problem.Groups {
			count := -1.0
			if reasons[group.Relation] == "" && ctx.Err() == nil {
				count = session.Groups(group.Relation, group.Slots)
			}
			result.estimates.Groups = append(result.estimates.Groups, count)
		}
	}
	var plans []wire.Plan
	plans, result.next, result.done = session.Plans(ctx, result.next)
	result.estimates.Plans = slices.Concat(result.estimates.Plans, plans)
	p.cache.put(problem, result)
	view.Book.Observe(result.wants, view.Room)
	return result
}
