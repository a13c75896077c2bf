package server

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// lazyDeadline is context.WithDeadline for a request that will probably never wait. It starts its timer, and joins
// its parent, only when someone asks for Done.
type lazyDeadline struct {
	context.Context
	at time.Time

	start    sync.Once
	timed    context.Context
	cancel   context.CancelFunc
	released atomic.Bool
}

func (d *lazyDeadline) Deadline() (time.Time, bool) { return d.at, true }

func (d *lazyDeadline) Done() <-chan struct{} {
	d.start.Do(func() { d.timed, d.cancel = context.WithDeadline(d.Context, d.at) })
	return d.timed.Done()
}

func (d *lazyDeadline) Err() error {
	if d.Context.Err() == nil && time.Until(d.at) > 0 && !d.released.Load() {
		return nil
	}
	<-d.Done()
	return d.timed.Err()
}

// release stops the timer, once the handler and all that it started have ended.
func (d *lazyDeadline) release() {
	if d.cancel != nil {
		d.released.Store(true)
		d.cancel()
	}
}
