package sidecar

import (
	"context"
	"sync"
	"time"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/replication"
)

// lagTracker says how current the state is. It is safe for concurrent use.
//
// The poller probes the end of the WAL. Once the stream has passed a probe, the state was current at
// that probe's time. This needs neither the server's clock nor any write to an idle database.
type lagTracker struct {
	mu        sync.Mutex
	session   *session // nil unless streaming
	changed   chan struct{}
	detail    string // why not
	applied   replication.LSN
	probes    []probe // not yet passed, oldest first
	currentAt time.Time
}

type probe struct {
	lsn replication.LSN
	at  time.Time
}

func newLagTracker() *lagTracker {
	return &lagTracker{changed: make(chan struct{}), detail: "starting", currentAt: time.Now()}
}

// lag is the age of the state. While streaming it leaves out the wait for the next probe.
func (p *lagTracker) lag() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	lag := time.Since(p.currentAt)
	if p.session != nil {
		lag -= pollInterval + pollInterval/4
	}
	return max(lag, 0)
}

func (p *lagTracker) lastCurrent() time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.currentAt
}

func (p *lagTracker) lastApplied() replication.LSN {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.applied
}

// restart begins again from a state that was current at some time.
func (p *lagTracker) restart(applied replication.LSN, currentAt time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.applied, p.currentAt, p.probes = applied, currentAt, nil
}

func (p *lagTracker) addProbe(next probe) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.probes = append(p.probes, next)
	p.passProbes()
}

func (p *lagTracker) setApplied(lsn replication.LSN) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.applied = lsn
	p.passProbes()
}

func (p *lagTracker) passProbes() {
	for len(p.probes) > 0 && p.probes[0].lsn <= p.applied {
		p.currentAt, p.probes = p.probes[0].at, p.probes[1:]
	}
}

func (p *lagTracker) setDetail(detail string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.detail = detail
}

func (p *lagTracker) setSession(s *session) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.session, p.detail, p.probes = s, "reconnecting", nil
	close(p.changed)
	p.changed = make(chan struct{})
}

// awaitSession returns a session that is streaming, or nil when ctx ends.
func (p *lagTracker) awaitSession(ctx context.Context) *session {
	for ctx.Err() == nil {
		p.mu.Lock()
		s, changed := p.session, p.changed
		p.mu.Unlock()
		if s != nil && s.ctx.Err() == nil {
			return s
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return nil
}

func (p *lagTracker) status() wire.Status {
	status := wire.Status{Lag: p.lag()}
	p.mu.Lock()
	defer p.mu.Unlock()
	status.Streaming, status.AppliedLSN = p.session != nil, uint64(p.applied)
	if !status.Streaming {
		status.Detail = p.detail
	}
	return status
}
