package synopsis

import (
	"fmt"
	"sync/atomic"
	"time"
)

const progressLogInterval = 10 * time.Second

// progress is how far the scan of one table is. Status reads it while the scan goes on.
type progress struct {
	pass           atomic.Pointer[string] // nil between passes
	read, expected atomic.Int64
	done           atomic.Bool
}

func (p *progress) begin(pass string, expected float64) {
	p.done.Store(false)
	p.read.Store(0)
	p.expected.Store(int64(expected))
	p.pass.Store(&pass)
}

func (p *progress) String() string {
	pass, read, expected := p.pass.Load(), p.read.Load(), p.expected.Load()
	switch {
	case p.done.Load():
		return "scanned, and waiting for the rest of its build"
	case pass == nil:
		return "waiting for its turn"
	case read >= expected:
		return fmt.Sprintf("%s, %d so far", *pass, read)
	}
	return fmt.Sprintf("%s, %d%% done", *pass, 100*read/expected)
}

func (b *Build) advance(j *job, read int) {
	j.progress.read.Store(int64(read))
	if time.Since(b.loggedAt) >= progressLogInterval {
		b.loggedAt = time.Now()
		b.store.log.Info("scanning", "table", j.shape.String(), "progress", j.progress.String())
	}
}
