package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// newFirstVersion gives a shop with extension version 1.0, set up by a role that cannot upgrade it.
func newFirstVersion(t *testing.T, initFlags ...string) (admin, sketcher *testbed.DB) {
	t.Helper()
	admin = newShop(t)
	role := "sketcher_" + admin.Name
	admin.Exec(fmt.Sprintf(`CREATE EXTENSION pgsketch VERSION '1.0';
		CREATE ROLE %[1]s LOGIN REPLICATION; SELECT pgsketch.grant_sidecar('%[1]s');
		GRANT SELECT ON accounts, orders TO %[1]s; GRANT CREATE ON DATABASE %[2]s TO %[1]s`, role, admin.Name))
	sketcher = admin.As(role)
	expect(t, sketcher.Try(append([]string{"init"}, initFlags...)...), success, "stays at version 1.0")
	return admin, sketcher
}

func TestUpgradeFromTheFirstVersion(t *testing.T) {
	admin, sketcher := newFirstVersion(t, "--tables", "accounts,orders", "--join", "orders.id=accounts.id", "--replica-identity-full")
	admin.Exec("SELECT pgsketch.track($1)", shopJoin)
	sidecar := sketcher.Run()
	sketcher.Wait()
	expect(t, admin.Try("explain", shopJoin), success, "4,000 exact")
	expect(t, admin.Try("status"), success, "an upgrade of the extension from version 1.0 to 1.1 is due")
	expect(t, admin.Try("check"), success, "an upgrade is due")
	admin.Exec("CREATE PUBLICATION everything FOR ALL TABLES")
	expect(t, admin.Try("check"), no, "which stop its subscribers", "SKIP")

	const stored = `SELECT concat_ws(' ', (SELECT string_agg(c::text, ' ' ORDER BY key) FROM pgsketch.config c),
		(SELECT string_agg(relation::text, ' ' ORDER BY relation) FROM pgsketch.followed),
		(SELECT string_agg((left_table, left_columns, right_table, right_columns)::text, ' ') FROM pgsketch.joins),
		(SELECT string_agg(i::text, ' ' ORDER BY relation) FROM pgsketch.identities i), (SELECT string_agg(t::text, ' ') FROM pgsketch.tracked t))`
	before, log := admin.Text(stored), sidecar.Log()
	expect(t, admin.Try("init"), success, "Upgraded the extension to version 1.1")
	expectRows(t, admin, stored, before)
	expectRows(t, admin, "SELECT tablename::text FROM pg_publication_tables WHERE pubname = 'everything' ORDER BY 1", "accounts", "orders")
	admin.Exec("DELETE FROM orders WHERE id <= 1000")
	admin.Exec("SELECT pgsketch.track($1)", shopJoin+" AND o.id > 0")
	sketcher.Wait()
	expect(t, admin.Try("explain", shopJoin), success, "3,000 exact")
	if since := strings.TrimPrefix(sidecar.Log(), log); strings.Contains(since, "built") {
		t.Errorf("the upgrade made the sidecar scan:\n%s", since)
	}

	// The role has its rights on the new tables, as a user's grants that a dump repeats.
	sketcher.Init("--all-tables")
	expect(t, client(t, admin, "", "pg_dump", "--schema-only"), success, "ON TABLE pgsketch.config TO sketcher_")
	sidecar.Stop()
	admin.Exec(fmt.Sprintf("REASSIGN OWNED BY sketcher_%s TO postgres; DROP OWNED BY sketcher_%[1]s; DROP ROLE sketcher_%[1]s", admin.Name))
	expectRows(t, admin, "SELECT objoid::text FROM pg_init_privs, aclexplode(initprivs) WHERE grantee >= 16384")
}
