package cli

import (
	"fmt"
	"os"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func expectNoCheckpoint(t *testing.T, sidecar *testbed.Sidecar) {
	t.Helper()
	if entries, _ := os.ReadDir(sidecar.StateDir); len(entries) > 0 {
		t.Errorf("left in the state directory: %v", entries)
	}
}

func TestDropLeavesNothingBehind(t *testing.T) {
	db := newShop(t)
	db.Exec(awkwardTables)
	db.Exec(fmt.Sprintf("ALTER DATABASE %s SET session_preload_libraries = auto_explain", db.Name))
	before := dump(t, db)

	db.Init("--replica-identity-full")
	db.Exec(fmt.Sprintf(`
		ALTER DATABASE %[1]s SET session_preload_libraries = auto_explain, pgsketch;
		ALTER DATABASE %[1]s SET pgsketch.mode = observe;
		ALTER ROLE postgres IN DATABASE %[1]s SET pgsketch.timeout = '1s'`, db.Name))
	sidecar := db.Run()
	db.Wait()

	installed := dump(t, db)
	expect(t, db.Try("drop"), usage, "give --yes", "the replication slot pgsketch_")
	expect(t, db.Try("drop", "--dry-run"), success, "DROP PUBLICATION", `REPLICA IDENTITY USING INDEX "the index"`)
	if dump(t, db) != installed {
		t.Fatal("drop changed the database without --yes")
	}

	db.CLI("drop", "--yes")
	testbed.Must(t, sidecar.Exit())
	if after := dump(t, db); after != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
	expectNoCheckpoint(t, sidecar)
	db.Exec(writeToAwkwardTables)
	expect(t, db.Try("drop", "--yes"), success, "nothing of pgsketch to remove")
}

func TestDropFinishesAHalfRemoval(t *testing.T) {
	for _, damage := range []string{
		"DROP EXTENSION pgsketch",
		"DROP PUBLICATION pgsketch",
		"DROP PUBLICATION pgsketch; DROP SCHEMA pgsketch CASCADE",
	} {
		t.Run(damage, func(t *testing.T) {
			db := newShop(t)
			before := dump(t, db)
			db.Init()
			sidecar := db.Run()
			db.Wait()
			sidecar.Stop()
			db.Exec(damage)

			db.CLI("drop", "--yes", "--state-dir", sidecar.StateDir)
			if after := dump(t, db); after != before {
				t.Errorf("before:\n%s\nafter:\n%s", before, after)
			}
			expectNoCheckpoint(t, sidecar)
		})
	}
}

func TestDropRespectsWhatHappenedSinceInit(t *testing.T) {
	db := newShop(t)
	db.Exec("CREATE TABLE log (line text); CREATE TABLE gone (id int)")
	db.Init("--replica-identity-full")
	db.Exec(`
		DROP TABLE gone;
		ALTER TABLE orders RENAME TO sales;
		ALTER TABLE accounts REPLICA IDENTITY USING INDEX accounts_pkey;
		CREATE PUBLICATION theirs FOR TABLE log;
		CREATE VIEW watch AS SELECT * FROM pgsketch.status`)
	expect(t, db.Try("drop", "--yes"), failure, "view public.watch depends on", "public.log keeps REPLICA IDENTITY FULL")
	db.Exec("DROP VIEW watch")
	db.CLI("drop", "--yes")
	expectRows(t, db, "SELECT relname || ' ' || relreplident::text FROM pg_class WHERE relnamespace = 'public'::regnamespace AND relkind = 'r' ORDER BY 1",
		"accounts i", "log f", "sales d")
	db.Exec("DELETE FROM log")
}

func TestDropForgetsStatementsAndPins(t *testing.T) {
	db := newShop(t)
	db.Init()
	db.Exec(shopJoin)
	db.Exec("SELECT pgsketch.pin(queryid, 'off') FROM pgsketch.statements")
	expectRows(t, db, "SELECT verdict FROM pgsketch.statements", "pinned off")
	db.CLI("drop", "--yes")
	db.Init()
	expectRows(t, db, "SELECT verdict FROM pgsketch.statements")
}
