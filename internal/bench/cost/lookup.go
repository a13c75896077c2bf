package cost

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/bench/report"
	"github.com/pgsketch/pgsketch/internal/bench/rig"
	"github.com/pgsketch/pgsketch/internal/bench/workload"
)

const lookupsInRound = 50

// Lookup is what a request adds to the planning of the shop's join, at one size of the shop.
type Lookup struct {
	Scale   int     `json:"scale"`
	StockMs float64 `json:"stock_planning_ms"`
	AddedMs float64 `json:"added_ms"`
}

// measureLookups plans the join for random accounts in each of the followed shops, in turns.
func measureLookups(ctx context.Context, options PgbenchOptions, shops []*contender) ([]Lookup, error) {
	fmt.Fprintf(options.Log, "Running %s\n", lookupScript)
	text, err := shop.ReadFile("shop/join.sql")
	if err != nil {
		return nil, err
	}
	_, join, _ := strings.Cut(string(text), "\n") // after pgbench's \set
	random := rand.New(rand.NewPCG(1, 1))
	times := make([][2][]float64, len(shops))
	for range options.Rounds {
		for i, c := range shops {
			for arm, mode := range []string{"off", "on"} {
				round, err := planLookups(ctx, c.db, mode, func() string {
					return strings.Replace(join, ":account", strconv.Itoa(1+random.IntN(10_000*c.scale)), 1)
				})
				if err != nil {
					return nil, err
				}
				times[i][arm] = append(times[i][arm], round...)
			}
		}
	}
	var lookups []Lookup
	for i, c := range shops {
		stock := report.Median(times[i][0])
		lookups = append(lookups, Lookup{Scale: c.scale, StockMs: stock, AddedMs: report.Median(times[i][1]) - stock})
	}
	return lookups, nil
}

func planLookups(ctx context.Context, db *rig.Database, mode string, next func() string) (times []float64, err error) {
	conn, err := db.Connect(ctx, map[string]string{"pgsketch.guard": "off", "pgsketch.mode": mode})
	if err != nil {
		return nil, err
	}
	defer conn.Close(ctx)
	for range lookupsInRound {
		ms, err := rig.PlanningTime(ctx, conn, &workload.Query{SQL: next()})
		if err != nil {
			return nil, err
		}
		times = append(times, ms)
	}
	if mode == "off" {
		return times, nil
	}
	return times, requireAnswer(ctx, conn, next())
}

// requireAnswer keeps a sidecar that abstains from passing for a quick one.
func requireAnswer(ctx context.Context, conn *pgx.Conn, query string) error {
	var answered bool
	err := conn.QueryRow(ctx, "SELECT bool_or(source NOT IN ('postgres', 'inherited')) FROM pgsketch.explain($1)", query).Scan(&answered)
	if err == nil && !answered {
		return errors.New("the sidecar gave no estimate for the join, so its cost cannot be measured")
	}
	return err
}
