// Package planner answers the extension's requests from a synopsis.Store.
//
// It decides which tables may be served, keeps to each request's deadline, and tells the store what the
// workload needs. A request works on a snapshot, so it neither waits for changes nor holds them up.
package planner

import (
	"context"
	"fmt"
	"math/bits"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/demand"
	"github.com/pgsketch/pgsketch/planner/internal/estimate"
	"github.com/pgsketch/pgsketch/synopsis"
)

const (
	// workShare is the part of a request's time in which new sub-plans are begun.
	workShare = 0.7
	// cacheShare is the part of the scratch memory that holds figures from earlier requests.
	cacheShare = 0.2
)

// Planner is safe for concurrent use.
type Planner struct {
	store   *synopsis.Store
	lag     func() time.Duration
	workers *workers
	cache   *estimate.Cache
	fetcher Fetcher

	requests, cacheHits, abstentions, plans atomic.Uint64
	joins                                   [len(wire.SourceNames)]atomic.Uint64 // by source
}

// Stats counts what a Planner has done.
type Stats struct {
	// CacheHits is the requests that earlier figures spared every pass over their tables.
	Requests, CacheHits uint64
	// Abstentions is the requests that got no estimate, and Plans the sub-plans that got one.
	Abstentions, Plans uint64
}

// New returns a planner over a store. lag says how old the store's state is.
func New(store *synopsis.Store, lag func() time.Duration) *Planner {
	return &Planner{
		store: store, lag: lag, cache: estimate.NewCache(int(cacheShare * float64(store.ScratchBytes()))),
		workers: newWorkers(runtime.GOMAXPROCS(0)),
	}
}

// Fetcher reads rows through the server's indexes, for the values that a sample has too few rows of. Its methods may
// be called concurrently.
type Fetcher = estimate.Fetcher

// SetFetcher must be called before the first estimate, if at all.
func (p *Planner) SetFetcher(fetcher Fetcher) { p.fetcher = fetcher }

func (p *Planner) scratchBytes() int {
	return int((1-cacheShare)*float64(p.store.ScratchBytes())) + int(p.store.SpareBytes())
}

// Stats returns the counts so far.
func (p *Planner) Stats() Stats {
	return Stats{p.requests.Load(), p.cacheHits.Load(), p.abstentions.Load(), p.plans.Load()}
}

// JoinsBySource returns how many joins have had their estimate from each source, by its name in pgsketch.explain.
func (p *Planner) JoinsBySource() map[string]uint64 {
	counts := map[string]uint64{}
	for source := wire.Exact; int(source) < len(p.joins); source++ {
		counts[wire.SourceNames[source]] = p.joins[source].Load()
	}
	return counts
}

func (p *Planner) count(plans []wire.Plan) {
	var joins [len(wire.SourceNames)]uint64
	for _, plan := range plans {
		if bits.OnesCount64(plan.Relations) > 1 {
			joins[plan.Source]++
		}
	}
	p.plans.Add(uint64(len(plans)))
	for source, count := range joins {
		if count > 0 {
			p.joins[source].Add(count)
		}
	}
}

// Synced says that someone has waited for the store to catch up. No later estimate misses a change applied so far.
func (p *Planner) Synced() { p.cache.Synced() }

// SetTracked gives the problems whose sub-plans are to have standing sketches.
//
// Deprecated: it takes internal types, which may change in any release. Use pgsketch.track in SQL.
func (p *Planner) SetTracked(problems []*wire.Problem) {
	p.store.Track(func(registry *demand.Registry) (wants []demand.Want) {
		for _, problem := range problems {
			query := trackedQuery(problem, registry)
			query.Prepare(registry, nil)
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
	if request.EarlyStop != nil {
		return p.estimate(ctx, request)
	}
	p.requests.Add(1)
	response := p.estimate(ctx, request)
	if response.Estimates == nil || len(response.Estimates.Plans) == 0 {
		p.abstentions.Add(1)
	} else {
		p.count(response.Estimates.Plans)
	}
	return response
}

func (p *Planner) estimate(ctx context.Context, request *wire.Request) *wire.Response {
	if refusal := p.lagging(request); refusal != nil {
		return refusal
	}
	problem, view := request.Problem, p.view()
	query, reasons := servedQuery(problem, view)
	query.Prepare(view.Book, p.cache)
	session := estimate.Begin(query, p.resources(ctx, view))
	defer func() {
		session.Close()
		if session.Worker != nil {
			p.workers.release(session.Worker)
		}
	}()
	if !session.SizeLeaves() {
		return refuse("the sidecar is busy with other queries; give it more cores or raise pgsketch.timeout")
	}
	if stop := request.EarlyStop; stop != nil {
		none := &wire.Estimates{Relations: make([]wire.RelationAnswer, len(reasons)), Groups: make([]float64, len(problem.Groups))}
		return &wire.Response{Estimates: none, ShareRead: session.ShareRead(stop, problem.Relations[stop.Column.Relation].Filters)}
	}
	estimates := answer(session, problem, reasons)
	session.Teach(view.Book, view.Room)
	if session.FromCache() {
		p.cacheHits.Add(1)
	}
	return &wire.Response{Estimates: estimates, AppliedLSN: session.Reflects()}
}

// resources sets no timer unless the request has to wait: that would cost a lookup a good part of its time.
func (p *Planner) resources(ctx context.Context, view synopsis.View) estimate.Resources {
	until, limited := ctx.Deadline()
	until = until.Add(-time.Duration((1 - workShare) * float64(time.Until(until))))
	return estimate.Resources{
		Cache: p.cache, Coder: view.Coder, Indexer: view.Indexer, Position: view.Position,
		Effort: estimate.DefaultEffort, Fetcher: p.fetcher, Context: ctx,
		Expired: func() bool { return limited && time.Until(until) <= 0 || ctx.Err() != nil },
		Acquire: func() *estimate.Worker {
			if !limited {
				return p.workers.acquire(ctx, p.scratchBytes())
			}
			ctx, cancel := context.WithDeadline(ctx, until)
			defer cancel()
			return p.workers.acquire(ctx, p.scratchBytes())
		},
	}
}

func answer(session *estimate.Session, problem *wire.Problem, reasons []string) *wire.Estimates {
	estimates := &wire.Estimates{Relations: make([]wire.RelationAnswer, len(reasons))}
	for relation, reason := range reasons {
		estimates.Relations[relation].Reason = reason
		if reason == "" {
			estimates.Relations[relation] = session.Relation(relation)
		}
	}
	for _, group := range problem.Groups {
		count := -1.0
		if reasons[group.Relation] == "" && !session.Expired() {
			count = session.Groups(group.Relation, group.Slots)
		}
		estimates.Groups = append(estimates.Groups, count)
	}
	estimates.Plans = session.Plans()
	return estimates
}
