package cli

import (
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func major(db *testbed.DB) int64 {
	return db.Int("SELECT current_setting('server_version_num')::int8 / 10000")
}

func TestWALLevelReplicaIsEnoughFrom19(t *testing.T) {
	t.Parallel()
	db := testbed.NewOn(t, testbed.StartCluster(t, cluster.Options{Settings: map[string]string{"wal_level": "replica"}}))
	loadShop(db)
	db.Init()
	if major(db) < 19 {
		expect(t, db.Try("check"), no, "ALTER SYSTEM SET wal_level = logical;")
		expect(t, db.Try("run", "--state-dir", t.TempDir()), failure, "wal_level")
		return
	}
	expect(t, db.Try("check"), success, "effective_wal_level is logical for as long as")
	db.Run()
	db.Wait()
	expectRows(t, db, "SHOW effective_wal_level", "logical")
	db.Exec("DELETE FROM orders WHERE id <= 1000")
	db.Wait()
	expect(t, db.Try("explain", shopJoin), success, "3,000 exact")
	db.CLI("drop", "--yes")
	testbed.Eventually(t, "the level falls again", func() bool { return db.Text("SHOW effective_wal_level") == "replica" })
}

func TestRewritesAndOtherPublications(t *testing.T) {
	db := newShop(t)
	rewrites, others := []string{"CLUSTER orders USING orders_pkey"}, "FOR TABLE accounts"
	if major(db) >= 19 {
		rewrites, others = []string{"REPACK orders", "REPACK (CONCURRENTLY) orders"}, "FOR ALL TABLES EXCEPT (TABLE orders)"
	}
	db.Exec("CREATE PUBLICATION others " + others)
	expect(t, db.Try("init", "--replica-identity-full"), success, "Following 2 tables")
	expectRows(t, db, published, "accounts", "orders")
	// REPACK CONCURRENTLY wants an identity index.
	db.CLI("drop", "--yes")
	db.Init()
	db.Run()
	db.Wait()
	for _, rewrite := range rewrites {
		db.Exec(rewrite)
		db.Exec("DELETE FROM orders WHERE id IN (SELECT id FROM orders ORDER BY id LIMIT 100)")
		db.Wait()
		if got, want := db.Estimate(shopJoin), db.Float("SELECT count(*) FROM ("+shopJoin+") j"); got != want {
			t.Errorf("after %s: %.0f rows, want %.0f", rewrite, got, want)
		}
	}
	db.CLI("verify")
	expect(t, db.Try("check"), success)
	db.CLI("drop", "--yes")
	expectRows(t, db, "SELECT tablename::text FROM pg_publication_tables", "accounts")
}
