package planner

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

var showLosses = flag.Bool("losses", false, "print both plans of each query that loses in TestSearchForSlowerPlans")

// tally counts how often one mode did over twice the other's work, by one measure.
type tally struct {
	wins, losses int
	ours, stock  float64
	worst        float64
}

func (c *tally) add(ours, stock float64) {
	c.ours, c.stock, c.worst = c.ours+ours, c.stock+stock, max(c.worst, (ours+slack)/(stock+slack))
	if exceeds(ours, stock) {
		c.losses++
	} else if exceeds(stock, ours) {
		c.wins++
	}
}

func (c *tally) String() string {
	return fmt.Sprintf("%d wins and %d losses, the worst by %.1f times; in all %.2f of stock", c.wins, c.losses, c.worst, c.ours/c.stock)
}

// search compares the plans of random queries with pgsketch on and off.
type search struct {
	queries, changed, tooSlow int
	work, buffers             tally
}

// A right count can lose to a wrong one by luck, so this bounds how often and by how much.
func TestSearchForSlowerPlans(t *testing.T) {
	t.Parallel()
	var s search
	for seed := *firstSeed; seed < *firstSeed+*schemas; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := &workload{generator: &generator{Rand: rand.New(rand.NewPCG(seed, 1))}}
			db := testbed.New(t)
			for _, statement := range w.statements() {
				db.Exec(statement)
			}
			follow(db)
			db.Exec(fmt.Sprintf("ALTER DATABASE %s SET max_parallel_workers_per_gather = 0; ALTER DATABASE %[1]s SET random_page_cost = %s",
				db.Name, pick(w.generator, "4", "1.1")))
			db.Reconnect()
			for range *queries {
				s.compare(t, db, w.query())
			}
		})
	}
	t.Logf("%d queries, of which %d changed their plan and %d of those were too slow in both modes\nwork: %v\nbuffers alone: %v",
		s.queries, s.changed, s.tooSlow, &s.work, &s.buffers)
	if s.work.losses > s.queries/100 || s.work.wins < 5*max(s.work.losses, 1) {
		t.Errorf("work: %v", &s.work)
	}
}

func (s *search) compare(t *testing.T, db *testbed.DB, query string) {
	t.Helper()
	s.queries++
	if planOf(db, "(COSTS OFF) "+query) == stockPlanOf(db, "(COSTS OFF) "+query) {
		return
	}
	s.changed++
	stock, stockEnded := limitedWork(t, db, "off", query)
	ours, oursEnded := limitedWork(t, db, "on", query)
	if !stockEnded && !oursEnded {
		s.tooSlow++
		return
	}
	s.work.add(ours.total(), stock.total())
	if stockEnded && oursEnded {
		s.buffers.add(ours.buffers, stock.buffers)
	}
	if !exceeds(ours.total(), stock.total()) {
		return
	}
	t.Logf("loss of %.1f times: %s\n%v, but stock has %v", ours.total()/stock.total(), query, ours, stock)
	if *showLosses {
		show := analyzed
		if !oursEnded {
			show = planOf
		}
		t.Log("ours:\n" + show(db, query))
		db.Exec("SET pgsketch.mode = off")
		t.Log("stock:\n" + analyzed(db, query))
		db.Exec("RESET pgsketch.mode")
	}
}

// limitedWork runs a query in one mode. One that runs too long is put down for the work that fits in that time.
func limitedWork(t *testing.T, db *testbed.DB, mode, query string) (w work, ended bool) {
	t.Helper()
	db.Exec("SET pgsketch.mode = " + mode)
	defer db.Exec("RESET pgsketch.mode")
	// A statement_timeout would shorten the time for requests and probes, and so let the machine's load change plans.
	conn := db.Conn.PgConn()
	timer := time.AfterFunc(5*time.Second, func() { _ = conn.CancelRequest(t.Context()) })
	w, err := measure(t, db, query)
	if !timer.Stop() {
		defer db.Reconnect() // the cancel may still be on its way
	}
	const queryCanceled = "57014"
	if failure := (*pgconn.PgError)(nil); errors.As(err, &failure) && failure.Code == queryCanceled {
		return work{rows: 1e7}, false
	} else if err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	return w, true
}
