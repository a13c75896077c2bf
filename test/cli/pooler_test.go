package cli

import (
	"testing"
)

func TestCommandsLeaveNothingInAPooledSession(t *testing.T) {
	db := newShop(t)
	db.Exec("ALTER DATABASE " + db.Name + " SET statement_timeout = '1min'")
	pooled := db.Pooled(1)
	const session = `SELECT concat_ws(' ', pg_backend_pid(),
		(SELECT string_agg(name || '=' || setting, ' ') FROM pg_settings WHERE source = 'session' AND context <> 'internal'),
		current_setting('search_path'), current_setting('statement_timeout'),
		(SELECT count(*) FROM pg_prepared_statements), (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()))`
	before := pooled.Text(session)
	run := func(args ...string) {
		t.Helper()
		for range 2 {
			pooled.CLI(args...)
		}
		if after := pooled.Text(session); after != before {
			t.Errorf("%s changed the session from\n%s to\n%s", args[0], before, after)
		}
	}

	expect(t, pooled.Try("check"), success, "this is a connection pooler")
	run("check")
	run("init", "--replica-identity-full")
	expect(t, pooled.Try("run", "--state-dir", t.TempDir()), failure, "needs a direct connection")
	db.Run()
	run("status", "--wait", "2m")
	run("explain", "--analyze", shopJoin)
	run("top")
	run("top", "orders.account_id")
	run("verify")
	run("drop", "--yes")
	pooled.Exec(shopJoin)
}
