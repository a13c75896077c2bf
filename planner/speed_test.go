package planner_test

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/pgsketch/pgsketch/internal/protocol/wire"
	"github.com/pgsketch/pgsketch/synopsis"
)

var shopAccounts = flag.Int("accounts", 200_000, "size of the larger shop in BenchmarkLookup, which has 14 rows for each")

// BenchmarkLookup times a request for one random account, in a shop and in one a tenth of its size. With writes,
// every tenth request follows a purchase. Only the requests are timed.
func BenchmarkLookup(b *testing.B) {
	for _, kept := range []string{"whole", "sampled"} {
		b.Run(kept, func(b *testing.B) {
			var shops []shop
			for _, accounts := range []int{*shopAccounts / 10, *shopAccounts} {
				keepRows := map[string]int{"whole": 20 * accounts, "sampled": 2 * accounts}[kept]
				shops = append(shops, newShop(b, accounts, synopsis.Options{Memory: 8 << 30, KeepRows: keepRows, Seed: 1}))
			}
			for _, query := range []struct {
				name    string
				problem func(shop, int) wire.Problem
			}{{"id", shop.byID}, {"handle", shop.byHandle}, {"group", shop.grouped}} {
				for _, writes := range []bool{false, true} {
					b.Run(fmt.Sprintf("%s/writes=%t", query.name, writes), func(b *testing.B) { timeLookups(b, shops, query.problem, writes) })
				}
			}
		})
	}
}

func timeLookups(b *testing.B, shops []shop, problem func(shop, int) wire.Problem, writes bool) {
	const turn = 200
	took := make([]time.Duration, len(shops))
	round := func() {
		for i, s := range shops {
			for n := range turn {
				if writes && n%10 == 0 {
					s.buy(s.IntN(len(s.accounts.Rows)))
					s.Commit()
				}
				request := &wire.Request{MaxLag: time.Minute, Problem: new(problem(s, s.IntN(len(s.accounts.Rows))))}
				began := time.Now()
				response := s.Estimate(b.Context(), request)
				took[i] += time.Since(began)
				if response.Refusal != "" {
					b.Fatal(response.Refusal)
				}
			}
		}
	}
	round() // builds the indexes
	clear(took)
	for b.Loop() {
		round()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(took[1].Microseconds())/float64(turn*b.N), "µs/request")
	b.ReportMetric(float64(took[1])/float64(took[0]), "times-a-tenth")
}
