package sidecar

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
)

// pacer makes a scan rest three times as long as it works. The server's backend rests with it, once the socket is full.
type pacer struct {
	othersAt atomic.Pointer[time.Time]
}

// sawOthers notes that another session is running a statement.
func (p *pacer) sawOthers() { p.othersAt.Store(new(time.Now())) }

// isBusy reports whether the server has lately had other work.
func (p *pacer) isBusy() bool {
	const memory = 2 * time.Second
	at := p.othersAt.Load()
	return at != nil && time.Since(*at) < memory
}

func (p *pacer) paced(ctx context.Context, each func(catalog.Row) error, shouldRest func() bool) func(catalog.Row) error {
	const rowsPerLook, stint, restFactor = 1024, 20 * time.Millisecond, 3
	rows, began := 0, time.Now()
	return func(row catalog.Row) error {
		rows++
		if rows%rowsPerLook == 0 && time.Since(began) >= stint {
			if shouldRest() {
				sleep(ctx, min(restFactor*time.Since(began), time.Second))
			}
			began = time.Now()
		}
		return each(row)
	}
}
