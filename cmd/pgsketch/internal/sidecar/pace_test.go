package sidecar

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/pgsketch/pgsketch/catalog"
)

func TestAScanRestsWhileTheServerHasOtherWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rows, perRow = 20_000, 10 * time.Microsecond
		var pace pacer
		slowdown := func() float64 {
			began := time.Now()
			each := pace.paced(t.Context(), func(catalog.Row) error { time.Sleep(perRow); return nil }, pace.isBusy)
			for range rows {
				_ = each(nil)
			}
			return float64(time.Since(began)) / float64(rows*perRow)
		}
		idle := slowdown()
		pace.sawOthers()
		busy := slowdown()
		time.Sleep(time.Minute)
		if later := slowdown(); idle != 1 || busy < 3.5 || busy > 4 || later != 1 {
			t.Errorf("a scan takes %.1f times as long when idle, %.1f when busy, and %.1f later", idle, busy, later)
		}
	})
}
