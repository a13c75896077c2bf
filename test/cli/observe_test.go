package cli

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestStatus(t *testing.T) {
	db := newShop(t)
	db.Exec("CREATE TABLE log (line text)")
	expect(t, db.Try("status"), failure, `run "pgsketch init"`)
	db.Init()
	expect(t, db.Try("status"), no, "not running", "pgsketch run")
	expect(t, db.Try("status", "--wait", "200ms"), no, "not settled in time")

	var output bytes.Buffer
	waiting := db.Command(t.Context(), "status", "--json", "--wait", testbed.Patience.String())
	waiting.Stdout = &output
	testbed.Must(t, waiting.Start())
	testbed.Eventually(t, "status is waiting", func() bool {
		return db.Bool("SELECT count(*) > 0 FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'CALL pgsketch.await_sync%'")
	})
	sidecar := db.Run("--keep-rows", "2000", "--memory", "256MiB")
	testbed.Must(t, waiting.Wait())

	var status struct {
		Format  int
		Sidecar struct {
			Streaming bool
			Lag       *float64 `json:"lag_seconds"`
			Limit     int64    `json:"memory_limit_bytes"`
		}
		Slot struct {
			Retained *int64 `json:"retained_wal_bytes"`
		}
		Tables []struct {
			Name, State, Kept string
			Rows              int
		}
	}
	testbed.Must(t, json.Unmarshal(output.Bytes(), &status))
	if s := status.Sidecar; status.Format != 1 || !s.Streaming || s.Lag == nil || s.Limit != 256<<20 || status.Slot.Retained == nil || len(status.Tables) != 3 {
		t.Fatal(output.String())
	}
	if orders := status.Tables[2]; orders.Name != "orders" || orders.State != "ready" || orders.Kept != "sample" || orders.Rows != 4999 {
		t.Errorf("%+v", orders)
	}
	expect(t, db.Try("status"), success, "streaming", "of 256MiB", "public.accounts ready 1,000 whole", "public.log skipped", "of WAL")

	sidecar.Stop()
	expect(t, db.Try("status"), no, "not running", "retains")
	expect(t, db.Try("check"), success, "no sidecar is running")
}

func TestExplainTopAndVerify(t *testing.T) {
	db := newShop(t)
	db.Init()
	expect(t, db.Try("explain", shopJoin), success, "a o 5 5 postgres [1]")
	expect(t, db.Try("verify"), failure, "sidecar")
	db.Run()
	db.Wait()

	expect(t, db.Try("explain", "--analyze", shopJoin), success, "a o 5 4,000 exact 4,000 800x low -")
	fromInput := db.Command(t.Context(), "explain", "-")
	fromInput.Stdin = strings.NewReader(shopJoin + ";\n")
	expect(t, testbed.Capture(t, fromInput), success, "a o 5 4,000 exact")
	expect(t, db.Try("explain", "SELEC 1"), failure, "syntax error")
	expect(t, db.Try("explain", "SELECT", "1"), usage, "in quotes")
	db.Try("explain", "--analyze", "DELETE FROM orders o USING accounts a WHERE a.id = o.account_id")
	if db.Int("SELECT count(*) FROM orders") != 4999 {
		t.Error("explain --analyze deleted rows")
	}

	db.Exec("UPDATE orders SET account_id = 7 WHERE id <= 1000")
	db.Wait()
	expect(t, db.Try("top"), success, "orders.account_id count 1 3,000 7 1,001")
	expect(t, db.Try("top", "Orders.Account_ID", "-k", "1"), success, "1 3,000")
	expect(t, db.Try("top", "orders.nothing"), failure, "has no column nothing")
	expect(t, db.Try("top", "--kind", "coldest"), usage, "frequent, changed")
	expect(t, db.Try("verify"), success, "accounts equal", "orders equal")
}
