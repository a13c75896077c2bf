package faults

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

// Every value that must not be read has the word "hidden". Text is stored where a statement matches it.
const secrets = shop + `;
	ALTER TABLE users ADD password text DEFAULT 'x'; UPDATE users SET password = 'hidden' || id;
	CREATE TABLE tokens (id int PRIMARY KEY, token text); INSERT INTO tokens VALUES (1, 'hidden');
	CREATE TABLE cards (id int, day int, user_id int, number text, PRIMARY KEY (id, day)) PARTITION BY LIST (day);
	CREATE TABLE monday PARTITION OF cards FOR VALUES IN (1);
	INSERT INTO cards SELECT i, 1, i % 9, 'hidden' FROM generate_series(1, 50) i`

func TestExcludedDataNeverLeavesTheServer(t *testing.T) {
	t.Parallel()
	r := prepare(t, testbed.New(t), secrets, "--exclude", "users.password,tokens,", "--exclude", "public.cards.number", "--replica-identity-full")
	proxy := r.throughProxy()
	leaked := proxy.stallAt("hidden")
	r.sidecar.Start()
	expectUnsent := func(step string) {
		t.Helper()
		r.Exec("UPDATE users SET region = region + 1 WHERE id = 1; DELETE FROM cards WHERE id = (SELECT max(id) FROM cards)")
		testbed.Eventually(t, "the sidecar settles", func() bool {
			select {
			case <-leaked:
				t.Fatalf("the server sent an excluded value after %s", step)
			default:
			}
			return r.Bool("SELECT pgsketch.sync('500 ms')")
		})
		r.expectRight(shopJoin, "SELECT * FROM users u JOIN cards c ON c.user_id = u.id WHERE region = 1")
	}
	expectUnsent("init")
	r.expectNoRescan(func() {
		r.Exec("ALTER TABLE users ADD tier int DEFAULT 1; UPDATE users SET tier = 2 WHERE id < 4")
		r.expectRight(shopJoin + " AND tier = 2")
	})
	for _, step := range []string{
		"ALTER TABLE users ALTER tier TYPE bigint",
		"ALTER TABLE users DROP tier",
		"ALTER TABLE users RENAME password TO digest",
		"ALTER TABLE users ADD password text; UPDATE users SET password = 'hidden'",
		"CREATE TABLE tuesday PARTITION OF cards FOR VALUES IN (2); INSERT INTO cards VALUES (1, 2, 1, 'hidden')",
		"ALTER TABLE cards DETACH PARTITION tuesday; UPDATE tuesday SET user_id = 2",
		"ALTER TABLE tokens RENAME TO old_tokens; CREATE TABLE tokens (LIKE old_tokens INCLUDING ALL); INSERT INTO tokens TABLE old_tokens",
		"BEGIN ISOLATION LEVEL REPEATABLE READ; ALTER TABLE users ADD late int; COMMIT",
	} {
		r.Exec(step)
		expectUnsent(step)
	}
	if listed := r.Texts("SELECT relation::text FROM pgsketch.status ORDER BY 1"); !slices.Equal(listed, []string{"monday", "orders", "tuesday", "users"}) {
		t.Errorf("the status lists %q", listed)
	}
	if out := r.CLI("init"); !strings.Contains(out, "public.users.password") {
		t.Errorf("init says %s", out)
	}

	// No column list is safe under these, so the sidecar is sent the columns and passes over them.
	proxy.flow()
	r.Exec("ALTER TABLE users REPLICA IDENTITY FULL; UPDATE users SET region = 1 WHERE id < 9")
	r.Exec("ALTER TABLE tuesday DROP CONSTRAINT tuesday_pkey, ADD PRIMARY KEY (number); UPDATE tuesday SET user_id = 3")
	r.expectState("tuesday", "its key has an excluded column")
	if out := r.CLI("init"); !strings.Contains(out, "use a key as the identity of: public.users") {
		t.Errorf("init says %s", out)
	}
	r.Estimate(shopJoin + " AND digest LIKE 'h%' AND password LIKE 'h%'")
	r.Exec("UPDATE users SET region = 2 WHERE id < 5")
	r.expectRight(shopJoin)
	r.restart()
	r.expectStored(map[string]bool{"hidden": false})
	if err := r.Error("SELECT pgsketch.top_values('users', 'digest')"); err == nil || !strings.Contains(err.Error(), "excluded") {
		t.Errorf("top_values gives %v", err)
	}
}

func TestExcludingPurgesAtOnceAndCanBeUndone(t *testing.T) {
	t.Parallel()
	r := start(t, testbed.New(t), secrets+"; CREATE SCHEMA users; CREATE TABLE users.region (id int PRIMARY KEY)")
	const join = shopJoin + " AND password LIKE 'hidden1%' AND u.id IN (SELECT id FROM tokens WHERE token LIKE 'h%')"
	r.expectRight(join)
	r.restart()
	r.expectStored(map[string]bool{"hidden": true})

	for want, args := range map[string][]string{
		"has no column pasword": {"--exclude", "users.pasword"},
		"there is no table":     {"--exclude", "nothing"},
		"identified by":         {"--exclude", "cards.day"},
		"is a column":           {"--exclude", "users.region"},
		"too many dots":         {"--exclude", "a.b.c.d"},
	} {
		if result := r.Try(append([]string{"init"}, args...)...); result.Code == 0 || !strings.Contains(result.Stderr, want) {
			t.Errorf("want %q: %s", want, result)
		}
	}
	r.Init("--exclude", "users.password,tokens,users.*")
	testbed.Eventually(t, "the values are gone", func() bool {
		_, decrypted := r.files()
		return !bytes.Contains(decrypted, []byte("hidden"))
	})
	r.Exec("CREATE TABLE users.later (id int PRIMARY KEY)")
	r.expectRight(shopJoin)
	if r.state("users.later")+r.state("tokens") != "" || !strings.Contains(r.CLI("init"), "nothing was changed") {
		t.Errorf("a new table of the schema is %q, tokens is %q, or init is not done", r.state("users.later"), r.state("tokens"))
	}

	// As a restore leaves it, with a list that blocks migrations.
	r.Exec("ALTER PUBLICATION pgsketch DROP TABLE users; ALTER PUBLICATION pgsketch ADD TABLE users (id, region)")
	r.sync()
	r.Exec("ALTER TABLE users ALTER region TYPE bigint")

	r.Init("--include", "users.password,tokens")
	r.sync()
	r.Estimate(join)
	r.expectRight(join)
}
