package planner

import (
	"context"
	"runtime"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/pgsketch/pgsketch/planner/internal/estimate"
)

// workers lends scratch memory to a bounded number of requests at a time. Each worker is sure of an equal share,
// and may have what the others are not using: a query that outgrows its memory does its shared work again.
type workers struct {
	turns chan struct{}
	mu    sync.Mutex
	// idle is a stack, so that the worker whose memory is still in the processor's cache goes first.
	idle []*estimate.Worker
	// claimed is the budgets of the busy workers and what the idle ones hold.
	claimed int
}

func newWorkers(count int) *workers {
	w := &workers{turns: make(chan struct{}, count)}
	for range count {
		w.idle = append(w.idle, &estimate.Worker{})
	}
	return w
}

// acquire waits for a worker, and returns nil if ctx ends first. bytes is for all the workers together.
func (w *workers) acquire(ctx context.Context, bytes int) *estimate.Worker {
	announceLongWork()
	select {
	case w.turns <- struct{}{}:
	case <-ctx.Done():
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	worker := w.idle[len(w.idle)-1]
	w.idle = w.idle[:len(w.idle)-1]
	w.claimed -= worker.Held()
	worker.Budget = max(bytes/cap(w.turns), bytes-w.claimed)
	w.claimed += worker.Budget
	return worker
}

// announceLongWork keeps other requests from waiting for this one. It may be running on the thread that watched
// their sockets, with the runtime's monitor asleep. Yielding puts another thread there if a core is free, and a
// system call wakes the monitor, which shares the cores out if none is.
func announceLongWork() {
	runtime.Gosched()
	_, _, _ = unix.Syscall(unix.SYS_GETPID, 0, 0, 0)
}

func (w *workers) release(worker *estimate.Worker) {
	w.mu.Lock()
	w.idle, w.claimed = append(w.idle, worker), w.claimed-worker.Budget+worker.Held()
	w.mu.Unlock()
	<-w.turns
}
