package planner

import (
	"context"
	"sync"

	"github.com/pgsketch/pgsketch/internal/estimate"
)

// workers lends scratch memory to a bounded number of requests at a time.
type workers struct {
	turns chan struct{}
	mu    sync.Mutex
	// idle is a stack, so that the worker whose memory is still in the processor's cache goes first.
	idle []*estimate.Worker
}

func newWorkers(count, bytes int) *workers {
	w := &workers{turns: make(chan struct{}, count)}
	for range count {
		w.idle = append(w.idle, &estimate.Worker{Budget: bytes / count})
	}
	return w
}

// acquire waits for a worker, and returns nil if ctx ends first.
func (w *workers) acquire(ctx context.Context) *estimate.Worker {
	select {
	case w.turns <- struct{}{}:
	case <-ctx.Done():
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	worker := w.idle[len(w.idle)-1]
	w.idle = w.idle[:len(w.idle)-1]
	return worker
}

func (w *workers) release(worker *estimate.Worker) {
	w.mu.Lock()
	w.idle = append(w.idle, worker)
	w.mu.Unlock()
	<-w.turns
}
