package planner

import (
	"context"
	"math"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/internal/state/keptrows"
	"github.com/pgsketch/pgsketch/planner/internal/estimate"
)

// ByPasses is the slow twin of Estimate: it has no cached figure and no room for an index, and any pass is cheap.
func (p *Planner) ByPasses(problem *wire.Problem) *wire.Estimates {
	return p.withEffort(problem, estimate.Effort{ExactPasses: math.MaxInt, SampledPasses: math.MaxInt}, &keptrows.Indexer{})
}

// ByJoinSamples is Estimate as if every pass were too dear.
func (p *Planner) ByJoinSamples(problem *wire.Problem) *wire.Estimates {
	return p.withEffort(problem, estimate.Effort{}, p.view().Indexer)
}

func (p *Planner) withEffort(problem *wire.Problem, effort estimate.Effort, indexer *keptrows.Indexer) *wire.Estimates {
	view := p.view()
	query, reasons := servedQuery(problem, view)
	query.Prepare(view.Book, nil)
	session := estimate.Begin(query, estimate.Resources{
		Cache: estimate.NewCache(0), Coder: view.Coder, Indexer: indexer, Effort: effort, Expired: func() bool { return false },
		Acquire: func() *estimate.Worker { return <-spareWorker },
	})
	session.SizeLeaves()
	estimates := answer(session, problem, reasons)
	session.Close()
	if session.Worker != nil {
		spareWorker <- session.Worker
	}
	return estimates
}

var spareWorker = func() chan *estimate.Worker {
	spare := make(chan *estimate.Worker, 1)
	spare <- &estimate.Worker{Budget: 64 << 20}
	return spare
}()

// TakeAllWorkers keeps every pass waiting, as long ones would, until release is called.
func (p *Planner) TakeAllWorkers() (release func()) {
	var taken []*estimate.Worker
	for range cap(p.workers.turns) {
		taken = append(taken, p.workers.acquire(context.Background(), p.scratchBytes()))
	}
	return func() {
		for _, worker := range taken {
			p.workers.release(worker)
		}
	}
}
