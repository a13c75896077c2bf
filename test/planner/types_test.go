package planner

import (
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// Clauses on testdata/types.sql, separated by semicolons.
const (
	exactFilters = `
		i2 = 5; i2 < 100000; i4 >= 20::bigint; 20 > i8; i4 <> 9; i4 BETWEEN 5 AND 12; i4 NOT BETWEEN 5 AND 12; o > 12;
		i4 < 9.5; i4 = 9.5; i8 >= 9.5; i4 > 9.5::float8; i2 <= 9.5::real; "größe" = 12; i4 = i8; i4 = f8;
		f4 = 4.5; f4 < 4.6; f8 >= 4.5::real; f8 < 'NaN'; f8 > '-Infinity'; n = 4.50; n > 4; n < 'NaN'; d = 4.5; d <= 4.505; d > 4.5::float8;
		t = 'k12'; t > 'k2'; t <> 'k12'; v = 'k12'; v < 'k2'; nm = 'k12'; nm >= 'k2'; t = v; en = 'K12'; en COLLATE "C" < 'K2';
		c = 'k12'; c = 'k12  '; c < 'k2'; c = 'k12'::text; c = 'k12 '::text; c::text = t;
		t LIKE 'k1%'; t LIKE '%2'; v LIKE 'k_'; t NOT LIKE 'k1_'; t LIKE 'k\_'; t LIKE 'k#1%' ESCAPE '#'; nm LIKE 'k2%';
		c LIKE 'k1%'; c::text LIKE '%2'; t LIKE ANY (ARRAY['k1%', '%5']);
		u = md5('12')::uuid; u < md5('12')::uuid; b; NOT b; b IS TRUE; b IS NOT TRUE; b IS FALSE; b IS NOT FALSE; b IS UNKNOWN; b IS NOT UNKNOWN;
		e = 'calm'; e < 'happy'; e >= 'calm'; e > 'happy'; NOT (e <= 'sad'); e IN ('sad', 'calm'); e <> 'sad';
		day = current_date - 12; day > now() - interval '7 days'; day < localtimestamp - interval '20 days';
		ts >= current_date - 9; ts > now() - interval '7 days 12 hours'; ts < 'infinity'; ts = day;
		tz > now() - interval '7 days'; tz >= current_date - 9; tz = (current_date - 12)::timestamp; tm < '00:20';
		i4 IN (3, 5, 29); i4 IN (3, NULL); i4 NOT IN (3, 5); i4 NOT IN (3, NULL); i4 = ANY ('{}'); i4 <> ALL ('{}');
		i4 > ALL (ARRAY[3, 12]); i4 < ANY (ARRAY[3, 12]); v IN ('k3', 'k12'); i8 IN (3, 5); tz = ANY (ARRAY[current_date - 12]);
		i4 IS NULL; t IS NOT NULL; i4 IS DISTINCT FROM 9; i4 IS NOT DISTINCT FROM 9;
		i4 = 3 OR t = 'k12'; NOT (i4 > 9 AND b); (i4 < 9 OR b) AND (e = 'sad' OR t IS NULL)`
	unsentFilters = `
		ci = 'k12'; ci IN ('k3', 'k4'); en < 'k2'; t COLLATE caseless = 'K12'; c LIKE '%2'; c LIKE 'k1_'; v = 'k12 '::char(6);
		t ILIKE 'K1%'; t ~ '2$'; i4 % 2 = 0; i4 < i8; ts = tz; j = '12'; i8 > 9.5::float8; i4 = 3 OR j = '12'`
	exactKeys = `
		a.i2 = b.i8; a.i4 = b.i2; a.o = b.o; a.i4 = b.n; a.i8 = b.d; a.i4 = b.f8; a.f4 = b.f8; a.n = b.d; a.d = b.f8;
		a.t = b.v; a.v = b.v; a.c = b.c; a.c = b.t; a.nm = b.t; a.en = b.en; a.u = b.u; a.b = b.b; a.e = b.e;
		a.day = b.ts; a.ts = b.ts; a.tz = b.tz; a.tm = b.tm; a."größe" = b.i4; a.t = b.t AND a.day = b.ts`
	unsentKeys = `a.ci = b.ci; a.ts = b.tz; a.v = b.c; a.j = b.j; a.i4 + 1 = b.i4; a.i4 < b.i4; a.n = b.f8`
)

func TestTypes(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec("SET timezone = 'Asia/Kathmandu'; SET datestyle = 'German'")
	load(t, db, "testdata/types.sql")
	follow(db)
	filtered := func(clause string) string {
		return "SELECT 1 FROM one, typed a WHERE " + clause
	}
	joined := func(clause string) string { return "SELECT 1 FROM typed a JOIN typed b ON " + clause }

	for clause := range strings.SplitSeq(exactFilters, ";") {
		wantWithin(t, db, 1, filtered(clause))
	}
	for clause := range strings.SplitSeq(unsentFilters, ";") {
		if scan := explain(t, db, filtered(clause), false)[1]; scan.Source != "probe" {
			t.Errorf("%s: got %v, want it probed", clause, scan)
		}
		wantWithin(t, db, 1, filtered(clause))
	}
	if scan := explain(t, db, filtered("i4 < random() * 100"), false)[1]; scan.Source != "scaled" {
		t.Errorf("got %v, want a volatile clause scaled by PostgreSQL's selectivity", scan)
	}
	for clause := range strings.SplitSeq(exactKeys, ";") {
		wantWithin(t, db, 1, joined(clause))
		wantWithin(t, db, 1, "SELECT 1 FROM typed a LEFT JOIN typed b ON "+clause)
	}
	for clause := range strings.SplitSeq(unsentKeys, ";") {
		wantWithin(t, db, 1.3, joined(clause))
		db.Exec("BEGIN ISOLATION LEVEL SERIALIZABLE")
		wantReason(t, db, joined(clause), "no equality of supported columns")
		db.Exec("COMMIT")
	}
}

func TestPlanningRunsNoVolatileFunction(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(skewed + `CREATE FUNCTION explode() RETURNS int VOLATILE LANGUAGE plpgsql AS $$ BEGIN RAISE 'evaluated'; END $$;
		CREATE FUNCTION fail() RETURNS int STABLE LANGUAGE plpgsql AS $$ BEGIN RAISE 'evaluated'; END $$;
		CREATE FUNCTION big_sales() RETURNS int STABLE LANGUAGE plpgsql AS $$ BEGIN RETURN (SELECT count(*) FROM (` + skewedJoin + `) j); END $$`)
	follow(db)

	wantRows(t, db, skewedJoin+" AND x.amount < explode()", skewedRows/3)
	// A stable function plans a join of its own in the middle of ours.
	wantRows(t, db, skewedJoin+" AND x.id <= big_sales() / 2", skewedRows/2)
	if err := db.Error("EXPLAIN " + skewedJoin + " AND x.amount < fail()"); err == nil {
		t.Error("stock PostgreSQL evaluates a stable function while it plans")
	}
	wantRows(t, db, skewedJoin, skewedRows)
}

func TestServerEncodings(t *testing.T) {
	for encoding, word := range map[string]string{"LATIN1": "größe", "EUC_JP": "日本語"} {
		t.Run(encoding, func(t *testing.T) {
			t.Parallel()
			db := testbed.New(t, "ENCODING '"+encoding+"'")
			inWord := strings.NewReplacer("WORD", word).Replace
			db.Exec("SET client_encoding = 'UTF8'")
			db.Exec(inWord(`CREATE TABLE "WORD" (id int PRIMARY KEY, w text);
				INSERT INTO "WORD" SELECT i, CASE WHEN i <= 40 THEN 'WORD' ELSE 'w' || i END FROM generate_series(1, 500) i`))
			follow(db)
			join := inWord(`SELECT 1 FROM "WORD" a JOIN "WORD" b USING (w) WHERE `)
			wantRows(t, db, join+inWord("a.w IN ('WORD', 'w41')"), 1601)
			if encoding == "LATIN1" {
				wantRows(t, db, join+"a.w LIKE 'gr_ß%'", 1600)
			}
		})
	}
}
