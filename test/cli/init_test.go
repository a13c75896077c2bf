package cli

import (
	"bufio"
	"fmt"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

const awkwardTables = `
	CREATE TABLE log (line text);
	CREATE TABLE codes (code text NOT NULL UNIQUE);
	CREATE UNLOGGED TABLE scratch (id int PRIMARY KEY);
	CREATE TABLE deferred (id int PRIMARY KEY DEFERRABLE);
	CREATE TABLE indexed (id int NOT NULL); CREATE UNIQUE INDEX "the index" ON indexed (id);
	ALTER TABLE indexed REPLICA IDENTITY USING INDEX "the index";
	CREATE TABLE muted (id int PRIMARY KEY); ALTER TABLE muted REPLICA IDENTITY NOTHING;
	CREATE TABLE events (id int PRIMARY KEY) PARTITION BY RANGE (id);
	CREATE TABLE events_1 PARTITION OF events FOR VALUES FROM (0) TO (10);
	CREATE TABLE exported (id int PRIMARY KEY, secret text);
	CREATE PUBLICATION theirs FOR TABLE exported (id);
	CREATE VIEW recent AS SELECT * FROM log`

const writeToAwkwardTables = `
	UPDATE log SET line = ''; DELETE FROM codes; DELETE FROM deferred; DELETE FROM indexed; DELETE FROM muted;
	DELETE FROM events; UPDATE exported SET secret = ''`

func TestInitPublishesOnlyWhatIsSafe(t *testing.T) {
	db := newShop(t)
	db.Exec(awkwardTables)
	first := db.Try("init")
	expect(t, first, success, "Following 5 tables", "Skipped public.codes, public.deferred, public.log, public.muted. For each, it has no replica identity", "Skipped public.scratch: it is unlogged",
		"ALTER TABLE public.codes REPLICA IDENTITY USING INDEX codes_code_key;", "New tables and partitions are followed")
	expectRows(t, db, published, "accounts", "events_1", "exported", "indexed", "orders")
	db.Exec(writeToAwkwardTables)

	before := dump(t, db)
	expect(t, db.Try("init"), success, "nothing was changed", "Following 5 tables")
	if dump(t, db) != before {
		t.Error("a second init changed the database")
	}

	psql(t, db, printedSQL(first.Stdout))
	if again := db.Init(); strings.Contains(again, "Skipped") {
		t.Errorf("the printed fixes did not help:\n%s", again)
	}
}

func TestFullIdentityCoversTablesWithNoKey(t *testing.T) {
	db := newShop(t)
	db.Exec(awkwardTables)
	expect(t, db.Try("init", "--replica-identity-full"), success, "Following 9 tables", "Not set to FULL: public.exported", "column list")
	expectRows(t, db, "SELECT relname::text FROM pg_class WHERE relnamespace = 'public'::regnamespace AND relkind = 'r' AND relreplident <> 'f' ORDER BY 1",
		"exported", "scratch")
	db.Exec(writeToAwkwardTables)
}

func TestDryRunPrintsWhatInitDoes(t *testing.T) {
	db := newShop(t)
	db.Exec(`CREATE SCHEMA "it's"; CREATE TABLE "it's"."a\""; DROP TABLE orders; --" ("k'\" int)`)
	flags := []string{"init", "--replica-identity-full", "--socket", "/tmp/it's.sock", "--join", `"it's"."a\""; DROP TABLE orders; --"."k'\"=accounts.id`}
	before := dump(t, db)
	script := db.CLI(append(flags, "--dry-run")...)
	if dump(t, db) != before {
		t.Fatal("the dry run changed the database")
	}
	psql(t, db, script)
	expect(t, db.Try(flags...), success, "nothing was changed", "Following 3 tables", "1 declared")
}

func TestInitReadsNames(t *testing.T) {
	db := newShop(t)
	db.Exec(`
		CREATE SCHEMA sales;
		CREATE TABLE sales."Items" ("OrderId" int, line int, note json, PRIMARY KEY ("OrderId", line));
		CREATE TABLE sales.returns (order_id int, line int, PRIMARY KEY (order_id, line));
		CREATE VIEW recent AS SELECT * FROM orders`)
	before := dump(t, db)
	for _, bad := range []struct {
		flags string
		code  int
		want  string
	}{
		{"--join orders.id", usage, "the form is a.x=b.y"},
		{"--join nowhere.id=orders.id", failure, "there is no table nowhere"},
		{"--join returns.line=orders.id", failure, "did you mean sales.returns?"},
		{"--join orders.nothing=accounts.id", failure, "no column nothing; it has id, account_id"},
		{"--join orders.id=accounts.plan", failure, "id (integer) cannot be compared with plan (text)"},
		{"--join sales.Items.note=accounts.plan", failure, "json, is not supported"},
		{"--tables orders --join orders.id=accounts.id", failure, "public.accounts is not followed"},
		{"--tables recent", failure, "is a view"},
		{"--tables orders --all-tables", usage, "either"},
		{"--socket /" + strings.Repeat("x", 200), usage, "longer than the limit"},
	} {
		expect(t, db.Try(append([]string{"init"}, strings.Fields(bad.flags)...)...), bad.code, bad.want)
	}
	if dump(t, db) != before {
		t.Fatal("a refused init changed the database")
	}

	db.Init("--join", "Orders.ID=sales.Items.OrderId", "--join", `sales."Items"("OrderId",line)=sales.returns(order_id,line)`)
	db.Init("--join", `sales."Items"."OrderId" = public.orders.id`)
	expectRows(t, db, "SELECT concat_ws(' ', left_table, left_columns, right_table, right_columns) FROM pgsketch.joins ORDER BY 1",
		`orders {id} sales."Items" {OrderId}`, `sales."Items" {OrderId,line} sales.returns {order_id,line}`)

	expect(t, db.Try("init", "--tables", "orders,sales.*"), success, "No longer following: public.accounts", "Other new tables are not")
	db.Init()
	expectRows(t, db, published, "Items", "orders", "returns")
	db.Init("--all-tables")
	expectRows(t, db, published, "Items", "accounts", "orders", "returns")
}

func TestInitWaitsForABusyTableAndNamesTheBlocker(t *testing.T) {
	db := newShop(t)
	blocker := db.Session()
	blocker.Exec("BEGIN; LOCK accounts IN ROW EXCLUSIVE MODE")

	cmd := db.Command(t.Context(), "init")
	stderr, err := cmd.StderrPipe()
	testbed.Must(t, err)
	testbed.Must(t, cmd.Start())
	notice, _ := bufio.NewReader(stderr).ReadString('\n')
	if want := fmt.Sprintf("public.accounts is locked by process %d", blocker.Conn.PgConn().PID()); !strings.Contains(notice, want) {
		t.Errorf("got %q, want %q", notice, want)
	}
	expectRows(t, db, published, "orders")
	db.Exec("UPDATE accounts SET plan = plan WHERE id = 2") // would queue for ever behind a patient init
	expect(t, db.Try("drop", "--yes"), failure, "another pgsketch init or drop is running")

	blocker.Exec("COMMIT")
	testbed.Must(t, cmd.Wait())
	expectRows(t, db, published, "accounts", "orders")
}

func TestInitGivesUpOnALockThatStays(t *testing.T) {
	db := newShop(t)
	db.Session().Exec("BEGIN; LOCK accounts IN ROW EXCLUSIVE MODE")
	expect(t, db.Try("init"), failure, "gave up", "public.accounts is locked by process", "idle in transaction", "Run the same command again")
}
