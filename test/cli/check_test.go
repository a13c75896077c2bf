package cli

import (
	"fmt"
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestCheckPrintsFixesThatWork(t *testing.T) {
	t.Parallel()
	server := testbed.StartCluster(t, cluster.Options{Settings: map[string]string{
		"wal_level": "replica", "max_replication_slots": "1", "max_wal_senders": "0",
		"shared_preload_libraries": "", "session_preload_libraries": "auto_explain",
		"synchronous_standby_names": "*", "synchronous_commit": "local",
	}})
	db := testbed.NewOn(t, server)
	loadShop(db)
	db.Exec("CREATE TABLE log (line text)")
	problems, first, refusal := "found 5 problems", "wal_level is replica", "wal_level"
	if major(db) >= 19 {
		problems, first, refusal = "found 4 problems", "max_wal_senders leaves 0 free", "synchronous_standby_names"
	}

	before := dump(t, db)
	result := db.Try("check")
	expect(t, result, no, problems, "wal_level is replica", "max_replication_slots leaves 1 free", "max_wal_senders leaves 0 free",
		"commits could wait for the sidecar", "session_preload_libraries = 'auto_explain', 'pgsketch'",
		"warning max_slot_wal_keep_size is unlimited", "warning cannot follow public.log", "kept rows take about")
	if dump(t, db) != before {
		t.Error("check changed the database")
	}
	expect(t, db.Try("init"), success, "Still to do", first)
	expect(t, db.Try("run", "--state-dir", t.TempDir()), failure, refusal)

	psql(t, db, printedSQL(result.Stdout))
	testbed.Must(t, server.Restart(t.Context()))
	db.Init()
	expect(t, db.Try("check"), success, "No problems, 0 warnings")
	expect(t, db.Try("check", "--keep-rows", "2000"), success, "2 whole, 1 above --keep-rows", "drift")

	db.Reconnect()
	db.Exec("UPDATE pg_class SET reltuples = 3e6 WHERE relname = 'orders'")
	expect(t, db.Try("check", "--memory", "32MiB"), success, "too much for --memory 32MiB", "pgsketch run --memory")
	db.Exec("UPDATE pg_extension SET extversion = '0.9' WHERE extname = 'pgsketch'")
	expect(t, db.Try("check"), success, "an upgrade is due", "ALTER EXTENSION pgsketch UPDATE;")
}

// A role that owns the tables does everything itself, but for the SQL that the commands hand it.
func TestOwnerWhoIsNoSuperuser(t *testing.T) {
	admin := newShop(t)
	role := "owner_" + admin.Name
	admin.Exec(fmt.Sprintf(`
		CREATE ROLE %[1]s LOGIN; ALTER TABLE accounts OWNER TO %[1]s; ALTER TABLE orders OWNER TO %[1]s;
		CREATE TABLE salaries (id int PRIMARY KEY)`, role))
	before := dump(t, admin)
	owner := admin.As(role)

	expect(t, owner.Try("check"), no, "ALTER ROLE "+role+" REPLICATION;", "GRANT SELECT ON public.salaries TO "+role)
	refused := owner.Try("init")
	expect(t, refused, failure, "CREATE EXTENSION pgsketch;", "grant_sidecar")
	psql(t, admin, printedSQL(refused.Stderr)+"\nALTER ROLE "+role+" REPLICATION;")

	owner.Init("--tables", "accounts,orders", "--replica-identity-full")
	expect(t, owner.Try("check"), success, "may run init and the sidecar")
	sidecar := owner.Run()
	owner.Wait()
	expect(t, owner.Try("explain", shopJoin), success, "4,000 exact")
	expect(t, owner.Try("verify"), success, "orders equal")
	expect(t, owner.Try("top"), success, "1 4,000")

	admin.Exec("CREATE ROLE guest_" + admin.Name + " LOGIN")
	guest := admin.As("guest_" + admin.Name)
	for _, args := range [][]string{{"explain", shopJoin}, {"top", "orders.account_id"}, {"verify"}, {"drop", "--yes"}} {
		if result := guest.Try(args...); result.Code != failure {
			t.Errorf("a role without privileges ran %s: %s", args[0], result)
		}
	}
	owner.Wait()

	partial := owner.Try("drop", "--yes")
	expect(t, partial, failure, "has removed what it may", "DROP EXTENSION pgsketch;")
	psql(t, admin, printedSQL(partial.Stderr))
	testbed.Must(t, sidecar.Exit())
	if after := dump(t, admin); after != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
}
