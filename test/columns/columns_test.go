package columns

import (
	"math"
	"slices"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// The customers of the orders follow a power law. About a tenth of the orders name none that exists.
const shop = `
	CREATE TABLE customers (id bigint PRIMARY KEY, name text, token uuid);
	INSERT INTO customers SELECT i, 'c' || i, md5(i::text)::uuid FROM generate_series(1, 3000) i;
	CREATE TABLE orders (id int PRIMARY KEY, customer bigint, name text, token uuid,
	                     price numeric, weight real, day date, placed timestamp) PARTITION BY HASH (id);
	CREATE TABLE orders_0 PARTITION OF orders FOR VALUES WITH (MODULUS 2, REMAINDER 0);
	CREATE TABLE orders_1 PARTITION OF orders FOR VALUES WITH (MODULUS 2, REMAINDER 1);
	SELECT setseed(0.5);
	INSERT INTO orders
	SELECT i, c, 'c' || c, md5(c::text)::uuid, round((1000 * random() ^ 3 - 5)::numeric, 2), random(),
	       date '2020-01-01' + i / 50, timestamp '2020-01-01' + i * interval '1 minute'
	  FROM (SELECT i, floor(8000 ^ random())::bigint AS c FROM generate_series(1, 20000) i) drawn;
	ANALYZE`

func openShop(t *testing.T, initFlags ...string) (*testbed.DB, *testbed.Sidecar) {
	db := testbed.New(t)
	db.Exec(shop)
	db.Init(append(initFlags, "--join", "orders.customer=customers.id", "--join", "orders.name=customers.name",
		"--join", "orders.token=customers.token")...)
	sidecar := db.Run("--keep-rows", "0")
	db.Wait()
	return db, sidecar
}

func checkShop(t *testing.T, db *testbed.DB) {
	t.Helper()
	for _, column := range []string{"customer", "name", "token"} {
		checkKey(t, db, "orders", column)
	}
	for column, typ := range map[string]string{"price": "numeric", "weight": "real", "day": "date", "placed": "timestamp"} {
		checkQuantiles(t, db, "orders", column, typ)
	}
}

func TestAnswersFollowDeletesAndSurviveARestart(t *testing.T) {
	t.Parallel()
	db, sidecar := openShop(t, "--replica-identity-full")
	checkShop(t, db)
	deleteHeaviest(db, "orders", "customer", 100)
	db.Exec("UPDATE orders SET price = price + 500, day = NULL WHERE id % 3 = 0")
	db.Wait()
	checkShop(t, db)
	db.CLI("verify")
	sidecar.Stop()
	sidecar.Start()
	db.Wait()
	checkShop(t, db)
}

// The stream does not say which customers these rows had, so only a rebuild can tell. They are few, but
// they held the top places.
func TestTopValuesAfterDeletesUnderTheDefaultIdentity(t *testing.T) {
	t.Parallel()
	db, _ := openShop(t)
	for _, keys := range []int{200, 10} {
		deleteHeaviest(db, "orders", "customer", keys)
		db.Wait()
		checkShop(t, db)
	}
}

// These columns have too many values for exact counts.
func TestSketchedColumns(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(`CREATE TABLE devices (id bigint PRIMARY KEY);
		CREATE TABLE events (id int PRIMARY KEY, device bigint REFERENCES devices, at timestamp);
		SELECT setseed(0.5);
		CREATE TEMPORARY TABLE drawn AS
		SELECT i, hashint8extended(floor(1e9 ^ random())::bigint, 0), timestamp '2020-01-01' + random() ^ 2 * interval '1 year'
		  FROM generate_series(1, 160000) i;
		INSERT INTO devices SELECT DISTINCT hashint8extended FROM drawn;
		INSERT INTO events TABLE drawn`)
	db.Init("--replica-identity-full")
	db.Run("--keep-rows", "0")
	db.Wait()
	deleteHeaviest(db, "events", "device", 20)
	db.Wait()
	checkKey(t, db, "events", "device")
	checkQuantiles(t, db, "events", "at", "timestamp")
	db.CLI("verify")
}

func TestKindsOfTopValues(t *testing.T) {
	t.Parallel()
	db, _ := openShop(t, "--replica-identity-full")
	db.Exec(`INSERT INTO orders (id, customer, name) SELECT 100000 + i, 100000 + i, 'newcomer' FROM generate_series(1, 900) i;
		DELETE FROM orders WHERE id IN (SELECT id FROM orders WHERE name = 'c1' LIMIT 700)`)
	db.Wait()
	top := func(kind string, k int) []string {
		return db.Texts("SELECT value || ' ' || count FROM pgsketch.top_values('orders', 'name', $1, $2)", k, kind)
	}
	if got := top("changed", 5); !slices.Equal(got, []string{"newcomer 900", "c1 -700"}) {
		t.Errorf("changed: %v", got)
	}
	if got := top("staying", 5); len(got) != 2 {
		t.Errorf("staying: %v, want the two that were written", got)
	}
	if got := db.Text("SELECT value FROM pgsketch.top_values('orders', 'name', 1, 'partners')"); got != "newcomer" {
		t.Errorf("partners: %v", top("partners", 5))
	}
}

// Stock statistics are left as they were before the writes, so only ours can be right.
func TestPlannerUsesTheSummaries(t *testing.T) {
	t.Parallel()
	db, _ := openShop(t, "--replica-identity-full")
	db.Exec(`INSERT INTO orders (id, customer, placed)
		SELECT 100000 + i, 100000 + i / 2, timestamp '2030-01-01' + i * interval '1 minute' FROM generate_series(1, 15000) i;
		DELETE FROM customers WHERE id % 2 = 0`)
	db.Wait()
	for _, query := range []string{
		"SELECT customer FROM orders GROUP BY 1",
		"SELECT DISTINCT customer FROM orders",
		"SELECT * FROM orders o WHERE NOT EXISTS (SELECT FROM customers c WHERE c.id = o.customer)",
		"SELECT * FROM customers c WHERE EXISTS (SELECT FROM orders o WHERE o.customer = c.id)",
	} {
		if got, want := db.Estimate(query), db.Float("SELECT count(*) FROM ("+query+") q"); math.Abs(got/want-1) > 0.05 {
			t.Errorf("%s: estimated %v rows of %v; stock estimates %v", query, got, want, db.StockEstimate(query))
		}
	}
	const ranged = "SELECT * FROM orders o JOIN customers c ON c.id = o.customer WHERE o.placed >= '2030-01-02' AND o.placed < '2030-01-04'"
	if got := db.Float("SELECT rows FROM pgsketch.explain($1) WHERE relations = 'o'", ranged); math.Abs(got/2880-1) > 0.05 {
		t.Errorf("a range of 2880 rows is estimated at %v", got)
	}
}
