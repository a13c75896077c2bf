package metrics

import (
	"context"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

const (
	// Anyone may scrape, and each reading takes a connection to the server.
	statementsMaxAge  = 5 * time.Second
	statementsTimeout = 3 * time.Second
)

var verdicts = []string{"learning", "short", "same", "faster", "reverted", "pinned on", "pinned off"}

// VerdictTotals is a row of pgsketch.statement_totals.
type VerdictTotals struct {
	Verdict             string
	Statements          int64
	SavedMS, OverheadMS float64
}

// statementCollector has the metrics that only the server knows. While it cannot say, they are absent.
type statementCollector struct {
	read func(context.Context) ([]VerdictTotals, error)

	mutex  sync.Mutex
	readAt time.Time
	totals []VerdictTotals
	err    error
}

func (*statementCollector) Describe(chan<- *prometheus.Desc) {}

func (c *statementCollector) Collect(out chan<- prometheus.Metric) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if time.Since(c.readAt) > statementsMaxAge {
		ctx, cancel := context.WithTimeout(context.Background(), statementsTimeout)
		defer cancel()
		c.totals, c.err = c.read(ctx)
		c.readAt = time.Now()
	}
	if c.err != nil {
		return
	}
	counts := map[string]int64{}
	var savedMS, overheadMS float64
	for _, t := range c.totals {
		counts[t.Verdict], savedMS, overheadMS = t.Statements, savedMS+t.SavedMS, overheadMS+t.OverheadMS
	}
	emit := emitter(out)
	for _, verdict := range verdicts {
		emit.gauge("statements", "Statements with this verdict.", float64(counts[verdict]), prometheus.Labels{"verdict": verdict})
	}
	emit.gauge("saved_seconds", "Time saved on those statements, less all that was lost and spent.", savedMS/1e3, nil)
	emit.gauge("overhead_seconds", "Time added to the planning of those statements.", overheadMS/1e3, nil)
}
