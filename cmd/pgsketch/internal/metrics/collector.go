package metrics

import (
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
)

var tableStates = []string{"ready", "building", "stale", "skipped"}

// collector turns one Snapshot into all the metrics of a scrape.
type collector func() Snapshot

// Describe sends nothing, because the tables come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s, emit := c(), emitter(out)

	emit.gauge("build_info", "Always 1.", 1, prometheus.Labels{"version": s.Status.Version})
	emit.gauge("streaming", "1 while the sidecar is connected to its slot.", oneIf(s.Status.Streaming), nil)
	emit.gauge("lag_seconds", "Age of the state that is served.", s.Status.Lag.Seconds(), nil)
	emit.gauge("retained_wal_bytes", "WAL that the server keeps for the slot.", float64(s.RetainedWAL), nil)
	emit.gauge("memory_used_bytes", "Memory of sketches and kept rows.", float64(s.Status.MemoryUsed), nil)
	emit.gauge("memory_limit_bytes", "The value of --memory.", float64(s.Status.MemoryLimit), nil)

	emit.gauge("connections", "Open connections from backends.", float64(s.Server.Connections), nil)
	emit.counter("rejected_connections", "Connections turned away.", s.Server.Rejected)
	emit.counter("requests", "Requests of every kind.", s.Server.Requests)
	emit.counter("refused_requests", "Requests answered with a refusal.", s.Server.Refusals)
	emit.counter("late_requests", "Requests that outlasted the backend's timeout.", s.Server.Late)
	emit.counter("panics", "Requests that hit a bug.", s.Server.Panics)
	emit.counter("cache_hits", "Estimates answered from the cache.", s.CacheHits)
	emit.counter("abstentions", "Times that the estimator declined to answer.", s.Abstentions)
	emit.counter("subplans", "Sub-plans estimated.", s.Plans)
	for source, joins := range s.Joins {
		out <- prometheus.MustNewConstMetric(describe("joins_total", "Joins estimated, by source.", prometheus.Labels{"source": source}),
			prometheus.CounterValue, float64(joins))
	}
	emit.counter("index_read_rows", "Rows read from the server for rare values.", s.IndexReads.Rows)
	emit.counter("index_read_failures", "Such reads that met a lock, a timeout or an error.", s.IndexReads.Failures)
	out <- prometheus.MustNewConstSummary(describe("index_read_duration_seconds", "Time that such reads took.", nil),
		s.IndexReads.Reads, s.IndexReads.Time.Seconds(), nil)
	out <- prometheus.MustNewConstSummary(
		describe("estimate_duration_seconds", "Time from a join problem's arrival to its answer.", nil),
		s.Server.Estimates, s.Server.Estimating.Seconds(), nil)

	for _, table := range s.Status.Tables {
		emit.table(table, s.TableNames[table.OID])
	}
}

type emitter chan<- prometheus.Metric

func (emit emitter) table(t wire.TableStatus, name string) {
	// Names are in the server's encoding, and two can print alike. The OID keeps series apart.
	oid := strconv.FormatUint(uint64(t.OID), 10)
	name = strings.ToValidUTF8(name, "?")
	if name == "" {
		name = oid
	}
	labels := prometheus.Labels{"table": name, "oid": oid}
	emit.gauge("table_rows", "Rows in the table.", float64(t.Rows), labels)
	emit.gauge("table_kept_rows", "Rows of the table held in memory.", float64(t.KeptRows), labels)
	emit.gauge("table_sketches", "Standing sketches of the table.", float64(t.Sketches), labels)
	emit.gauge("table_memory_bytes", "Memory of the table's sketches and kept rows.", float64(t.Memory), labels)
	emit.gauge("table_drift_ratio", "Share of rows that sketches still count although they have changed.", t.Drift, labels)
	for _, state := range tableStates {
		labels["state"] = state
		emit.gauge("table_state", "1 for the state that the table is in.", oneIf(t.State == state), labels)
	}
}

func (emit emitter) gauge(name, help string, value float64, labels prometheus.Labels) {
	emit <- prometheus.MustNewConstMetric(describe(name, help, labels), prometheus.GaugeValue, value)
}

func (emit emitter) counter(name, help string, value uint64) {
	emit <- prometheus.MustNewConstMetric(describe(name+"_total", help, nil), prometheus.CounterValue, float64(value))
}

func describe(name, help string, labels prometheus.Labels) *prometheus.Desc {
	return prometheus.NewDesc("pgsketch_"+name, help, nil, labels)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
