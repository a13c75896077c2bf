package cli

import (
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestTrackedProblemNeedsItsOwnersRights(t *testing.T) {
	admin, _ := newFirstVersion(t)
	name := "outsider_" + admin.Name
	admin.Exec("CREATE ROLE " + name + " LOGIN")
	outsider := admin.As(name)
	sidecar := admin.Run("--keep-rows", "0")
	sketches := func() int64 {
		admin.Wait()
		return admin.Int("SELECT sum(sketches) FROM pgsketch.status")
	}
	without := sketches()

	problem := testbed.Value[[]byte](admin, "SELECT problem FROM pgsketch.describe($1)", shopJoin)
	const store = "SELECT pgsketch.store_tracked('', current_user::regrole, ARRAY[($1, '{}')::pgsketch.join_problem])"
	outsider.Exec(store, problem)
	refusals := 0
	ignored := func(when string) {
		t.Helper()
		n := sketches()
		before := refusals
		if refusals = strings.Count(sidecar.Log(), "whose owner may not read"); n != without || refusals == before {
			t.Fatalf("%s: %d sketches, want %d, and %d refusals", when, n, without, refusals-before)
		}
	}
	ignored("under version 1.0")
	admin.Init()
	ignored("after the upgrade")
	if err := outsider.Error(store, problem); err == nil || !strings.Contains(err.Error(), "permission denied") {
		t.Errorf("storing a problem after the upgrade: %v", err)
	}
	admin.Exec("GRANT SELECT ON orders TO " + name + "; GRANT SELECT (id) ON accounts TO " + name)
	ignored("without the filter's column")
	admin.Exec("GRANT SELECT (plan) ON accounts TO " + name + "; ALTER TABLE accounts ENABLE ROW LEVEL SECURITY")
	ignored("under row security")
	admin.Exec("ALTER TABLE accounts DISABLE ROW LEVEL SECURITY")
	if n := sketches(); n <= without {
		t.Errorf("with the rights: %d sketches, as without them", n)
	}
}

func TestStatusShowsMemoryOnlyToThoseWhoMayReadItAll(t *testing.T) {
	admin := newShop(t)
	name := "reader_" + admin.Name
	admin.Exec("CREATE ROLE " + name + " LOGIN")
	reader := admin.As(name)
	admin.Init()
	admin.Run()
	admin.Wait()
	const shown = `SELECT 'total' FROM pgsketch.sidecar() WHERE memory_used IS NOT NULL
		UNION ALL (SELECT relation || CASE WHEN memory IS NULL THEN ' rows' ELSE ' memory' END FROM pgsketch.status ORDER BY 1)`
	expectRows(t, reader, shown)
	expect(t, reader.Try("status"), success, "streaming")
	admin.Exec("GRANT SELECT ON orders TO " + name + "; GRANT SELECT (id) ON accounts TO " + name)
	expectRows(t, reader, shown, "accounts rows", "orders memory")
	admin.Exec("GRANT SELECT ON accounts TO " + name)
	expectRows(t, reader, shown, "total", "accounts memory", "orders memory")
	admin.Exec("ALTER TABLE accounts ENABLE ROW LEVEL SECURITY")
	expectRows(t, reader, shown, "orders memory")
	admin.Exec("GRANT pg_read_all_stats TO " + name)
	expectRows(t, reader, shown, "total", "accounts memory", "orders memory")

	// What runs with the extension's rights is not for everyone to call.
	expectRows(t, admin, `SELECT proname::text FROM pg_proc
		WHERE pronamespace = 'pgsketch'::regnamespace AND prosecdef AND has_function_privilege('public', oid, 'EXECUTE')`)
	expectRows(t, admin, `SELECT relname::text FROM pg_class
		WHERE relnamespace = 'pgsketch'::regnamespace AND relkind = 'r'
		  AND (oid >= 16384 OR has_table_privilege('public', oid, 'INSERT, UPDATE, DELETE, TRUNCATE'))`, "dumped")
	admin.Exec("DELETE FROM pgsketch.config")
	reader.Exec(`INSERT INTO pgsketch.dumped VALUES ('{"config": [{"key": "all_tables", "value": "false"}]}')`)
	expectRows(t, admin, "SELECT key FROM pgsketch.config WHERE key = 'all_tables'")
}
