package large

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// Popular films have more of everything, and a film's keywords and actors go with its number.
const films = `
SELECT setseed(0.25);
CREATE TYPE job AS ENUM ('actor', 'writer', 'stunts');
CREATE TABLE film (id int PRIMARY KEY, year int, title text);
CREATE TABLE keyword (id int PRIMARY KEY, word varchar(20));
CREATE TABLE tagged (id int PRIMARY KEY, film int, keyword bigint);
CREATE TABLE "Credit" (id int PRIMARY KEY, film int, "who's" text, job job);
INSERT INTO film SELECT n, 2020 - n / 400 - (random() * 10)::int, 'film ' || n FROM generate_series(0, 19999) n;
INSERT INTO keyword SELECT n, 'word' || n FROM generate_series(0, 1999) n;
INSERT INTO tagged SELECT n, (random() ^ (1 + k % 4) * 19999)::int, k
  FROM (SELECT n, (random() ^ 4 * 1999)::int AS k FROM generate_series(1, 80000) n) AS s;
INSERT INTO "Credit" SELECT n, (random() ^ (1 + p % 3) * 19999)::int, 'person ' || p,
    (CASE WHEN n % 4000 = 0 THEN 'stunts' WHEN p % 5 = 0 THEN 'writer' ELSE 'actor' END)::job
  FROM (SELECT n, (random() ^ 3 * 4999)::int AS p FROM generate_series(1, 80000) n) AS s;
CREATE TABLE person (id int PRIMARY KEY, name text);
INSERT INTO person SELECT n, 'person ' || n FROM generate_series(0, 1999) n;
CREATE INDEX ON tagged (film);
CREATE INDEX ON tagged (keyword, film);
CREATE INDEX ON "Credit" (film);
CREATE INDEX ON "Credit" USING hash ("who's");
CREATE INDEX ON "Credit" (job);
ANALYZE`

func rareQueries() (queries []string) {
	for _, template := range []string{
		`SELECT FROM tagged t JOIN film f ON f.id = t.film WHERE t.keyword = %d AND f.year > 2000`,
		`SELECT FROM keyword k JOIN tagged t ON t.keyword = k.id JOIN "Credit" c USING (film) WHERE k.word = 'word%d'`,
		`SELECT FROM person p JOIN "Credit" c ON c."who's" = p.name JOIN tagged t USING (film) WHERE p.id = %d`,
		`SELECT FROM tagged a JOIN tagged b USING (film) WHERE a.keyword = %d`,
		`SELECT FROM "Credit" a JOIN "Credit" b USING (film) WHERE a."who's" = 'person %d' AND b.job = 'writer'`,
		`SELECT FROM tagged t JOIN film f ON f.id = t.film JOIN "Credit" c ON c.film = f.id WHERE t.keyword IN (%d, 1998) AND f.year < 2010`,
		`SELECT FROM tagged t WHERE t.keyword = %d AND NOT EXISTS (SELECT FROM "Credit" c WHERE c.film = t.film AND c.job = 'writer')`,
	} {
		for constant := 10; constant < 2000; constant += constant/2 + 7 {
			queries = append(queries, fmt.Sprintf(template, constant))
		}
	}
	return append(queries, `SELECT FROM "Credit" c JOIN tagged t USING (film) WHERE c.job = 'stunts'`)
}

func TestRareConstantsAtFortyTimesTheRowCap(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(films)
	truths := count(db, rareQueries())
	db.Init()
	sidecar := db.Run("--keep-rows", "2000", "--memory", "256MiB")
	db.Wait()
	isRight := func(label string) {
		t.Helper()
		if got := measure(t, label, db, truths); got.P50 > 1.05 || got.P90 > 1.5 || got.Max > 5 {
			t.Errorf("%s: q-error is %s", label, got)
		}
	}
	isRight("at first sight")
	db.Wait()
	db.Exec(`INSERT INTO tagged SELECT 100000 + id, film, keyword FROM tagged WHERE keyword BETWEEN 500 AND 900`)
	db.Wait()
	truths = count(db, rareQueries())
	isRight("with the joins learned, after writes")

	if status := db.CLI("status"); !regexp.MustCompile(`\nestimates [0-9.]+% sample`).MatchString(status) {
		t.Errorf("status does not say that most estimates came from samples:\n%s", status)
	}

	// The session that plans may hold any lock.
	db.Exec(`BEGIN; LOCK tagged, "Credit", film`)
	if rows := db.Estimate(`SELECT FROM tagged a JOIN tagged b USING (film) WHERE a.keyword = 1234`); rows < 1 {
		t.Errorf("%g rows under a lock", rows)
	}
	db.Exec("COMMIT")
	if log := testbed.Cluster(t).Log(); strings.Count(log, "ERROR") != strings.Count(log, "due to lock timeout") {
		t.Errorf("the server logged other errors:\n%s", log)
	}

	sidecar.Stop()
	sidecar.Flags = append(sidecar.Flags, "--no-index-reads")
	sidecar.Start()
	db.Wait()
	if got := measure(t, "with --no-index-reads", db, truths); got.P90 < 1.5 {
		t.Errorf("the samples alone have a q-error of %s, so the test shows nothing", got)
	}
}
