package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/localpg/cluster"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestConnectionSettingsOfPsql(t *testing.T) {
	t.Parallel()
	server := testbed.StartCluster(t, cluster.Options{TCP: true})
	db := testbed.NewOn(t, server)
	loadShop(db)
	db.Exec("CREATE ROLE dba LOGIN SUPERUSER PASSWORD 'secret'")
	_, err := server.WriteFile("data/pg_hba.conf", []byte("local all postgres trust\nlocal all all scram-sha-256\nhost all all 127.0.0.1/32 scram-sha-256\n"))
	testbed.Must(t, err)
	testbed.Must(t, server.Restart(t.Context()))

	dir, host, port := t.TempDir(), server.SocketDir(), strconv.Itoa(server.Port)
	testbed.Must(t, os.WriteFile(filepath.Join(dir, "pgpass"), fmt.Appendf(nil, "%s:%s:*:dba:secret\n", host, port), 0o600))
	testbed.Must(t, os.WriteFile(filepath.Join(dir, "pg_service.conf"),
		fmt.Appendf(nil, "[shop]\nhost=%s\nport=%s\nuser=dba\ndbname=%s\nkeepalives_idle=30\n", host, port, db.Name), 0o600))
	testbed.Must(t, os.WriteFile(filepath.Join(dir, "own"), []byte("[other]\ndbname=other\n"), 0o600))
	env := []string{"PGPASSFILE=" + filepath.Join(dir, "pgpass"), "PGSYSCONFDIR=" + dir, "PGSKETCH_PORT=tcp://service"}
	const tuning = " keepalives=1 keepalives_idle=30 keepalives_interval=5 keepalives_count=3 tcp_user_timeout=9000 gssencmode=disable"
	for _, args := range [][]string{
		{"-h", host, "-p", port, "-U", "dba", "-d", db.Name},
		{"-h" + host, "-p" + port, "-Udba", "--dbname=" + db.Name},
		{"--host", host, "--port", port, "--username", "dba", "-d", "postgres:///" + db.Name},
		{"-d", "service=shop"},
		{"-d", server.TCPDSN(db.Name) + tuning},
		{"-d", server.TCPDSN(db.Name) + " host=db.invalid hostaddr=127.0.0.1"},
	} {
		expect(t, alone(t, env, append([]string{"check"}, args...)...), success, "database "+db.Name)
	}
	expect(t, alone(t, append(env, "PGSERVICEFILE="+filepath.Join(dir, "own"), "PGSERVICE=shop"), "check"), success, "role dba")
	expect(t, alone(t, env, "check", "-d", "service=shop gssencmode=require"), usage, "gssencmode=require is not supported")
	expect(t, alone(t, nil, "check", "-h"), success, "Usage:")

	db.Init("--tables", "accounts, orders,", "--join", "orders.id=accounts.id,")
	db.Run("--dsn", server.TCPDSN(db.Name)+tuning, "--memory", "1Gi", "--keep-rows", "4M", "--width", "64Ki")
	db.Wait()
	expect(t, db.Try("status"), success, "of 1GiB", "2 ready")
}

func TestNamesAndValuesThatAreNotUTF8(t *testing.T) {
	t.Parallel()
	db := testbed.New(t, "ENCODING SQL_ASCII")
	before := dump(t, db)
	const table, column = "caf\xe9", "cl\xe9"
	psql(t, db, fmt.Sprintf(`CREATE TABLE %[1]s (%[2]s text PRIMARY KEY);
		CREATE TABLE visits (id int PRIMARY KEY, %[2]s text REFERENCES %[1]s);
		CREATE TABLE %[1]s_log (line text);
		INSERT INTO %[1]s VALUES ('cr%[3]sme');
		INSERT INTO visits SELECT n, 'cr%[3]sme' FROM generate_series(1, 100) n`, table, column, "\xe8"))
	expect(t, db.Try("check"), success, "cannot follow")
	db.Init("--tables", table+",visits,"+table+"_log", "--join", "visits."+column+"="+table+"."+column, "--replica-identity-full")
	sidecar := db.Run()
	db.Wait()
	expect(t, db.Try("status"), success, `caf\xe9" ready 1`)
	expect(t, db.Try("status", "--json"), success, `"name": "visits"`)
	expect(t, db.Try("top"), success, `"cr\xe8me" 100`)
	expect(t, db.Try("top", "visits."+column), success, `"cr\xe8me" 100`)
	expect(t, db.Try("explain", "--analyze", "SELECT * FROM visits JOIN "+table+" USING ("+column+")"), success, "100")
	expect(t, db.Try("verify"), success, "visits equal")
	expect(t, client(t, db, "", "pg_dump"), success)
	db.CLI("drop", "--yes")
	testbed.Must(t, sidecar.Exit())
	psql(t, db, "DROP TABLE visits, "+table+", "+table+"_log")
	if after := dump(t, db); after != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
}

func TestStatusOfManyTablesIsShort(t *testing.T) {
	db := newShop(t)
	db.Exec(`CREATE TABLE keyless (v int);
		DO $$BEGIN FOR i IN 1..30 LOOP EXECUTE format('CREATE TABLE t%s (id int PRIMARY KEY)', i); END LOOP; END$$`)
	db.Init()
	db.Run()
	db.Wait()
	short := db.Try("status")
	expect(t, short, success, "32 ready, 1 skipped, with 5,999 rows", "public.keyless skipped", "also lists the other 32")
	if lines := strings.Count(short.Stdout, "\n"); lines > 12 {
		t.Errorf("%d lines:\n%s", lines, short.Stdout)
	}
	expect(t, db.Try("status", "--all"), success, "public.t30 ready")
	if n := strings.Count(db.CLI("status", "--json"), `"state"`); n != 33 {
		t.Errorf("the JSON has %d tables", n)
	}
}

func TestTrueRowsUnderAnySettingsAndCollations(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(`CREATE EXTENSION pgsketch;
		CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
		CREATE TABLE t (id int, at timestamptz, span interval, x float8, word text, brief varchar(9), icu text COLLATE "und-x-icu");
		INSERT INTO t SELECT n, '2024-03-04 00:00+00'::timestamptz + n * interval '1 hour', (n - 30) * interval '1 hour' - interval '1 day', n / 3.0::float8, w, w, w
		FROM generate_series(1, 60) n, LATERAL (SELECT (ARRAY['a', 'B', 'c', 'D', 'é', 'É', 'b'])[n % 7 + 1]) words (w);
		SET TimeZone = 'Asia/Kolkata'; SET DateStyle = 'SQL, DMY'; SET IntervalStyle = sql_standard; SET extra_float_digits = -12`)
	for _, condition := range []string{
		"a.at < '2024-03-05 12:00+05:30'",
		"a.at = ANY ('{2024-03-05 12:00+00}') OR a.at <@ '[2024-03-04 10:00+00,2024-03-04 13:00+00]'::tstzrange",
		"a.span < '-1 day +2 hours'",
		"a.x < 10 / 3.0::float8 + 1e-9",
		`a.word COLLATE "und-x-icu" < 'c'`,
		`a.brief < 'c' COLLATE "und-x-icu"`,
		`a.icu < 'c' COLLATE "default"`,
		`a.word COLLATE blind IN ('b', 'é')`,
		`a.word COLLATE blind = b.word`,
		`lower(a.word COLLATE "und-x-icu") = 'é'`,
		`(a.word COLLATE "und-x-icu", a.id) < (b.word, b.id)`,
		`greatest(a.word COLLATE "und-x-icu", 'c') = 'c'`,
		`coalesce(lower(a.word), lower(a.icu)) < 'f'`,
		`CASE a.word COLLATE blind WHEN 'b' THEN upper(a.icu) ELSE lower(a.word) END < 'c'`,
		`a.word COLLATE blind IS DISTINCT FROM 'b' AND a.word || a.icu <> '' AND trim(a.brief) LIKE '_'`,
		`b.word = ANY (ARRAY[lower(a.word), lower(a.icu)])`,
	} {
		from := " FROM t a JOIN t b ON a.id % 5 = b.id % 5 WHERE " + condition
		got := db.Float("SELECT true_rows FROM pgsketch.explain($1, true) WHERE relations = 'a b'", "SELECT *"+from)
		if want := db.Float("SELECT count(*)" + from); got != want {
			t.Errorf("%s: true_rows is %.0f, want %.0f", condition, got, want)
		}
	}
}
