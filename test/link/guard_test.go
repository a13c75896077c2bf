package link

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func published(db *testbed.DB, table string) bool {
	return db.Bool("SELECT EXISTS (SELECT FROM pgsketch.published WHERE relation = $1::text::regclass)", table)
}

func TestApplicationWritesSurviveItsDDL(t *testing.T) {
	db := newDB(t)
	owner, name := newRole(db)
	db.Exec("GRANT CREATE ON SCHEMA public TO " + name)
	const (
		keyed   = "CREATE TABLE t (id int PRIMARY KEY, v int)"
		indexed = "CREATE TABLE t (id int NOT NULL, v int); CREATE UNIQUE INDEX i ON t (id); ALTER TABLE t REPLICA IDENTITY USING INDEX i"
		leaf    = "CREATE TABLE p (id int PRIMARY KEY, v int) PARTITION BY RANGE (id); CREATE TABLE t PARTITION OF p DEFAULT"
	)
	for _, c := range []struct {
		create, change string
		stays          bool
	}{
		{keyed, "ALTER TABLE t ADD w int", true},
		{keyed, "ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (v)", true},
		{keyed, "ALTER TABLE t REPLICA IDENTITY FULL, DROP CONSTRAINT t_pkey", true},
		{keyed, "ALTER TABLE t DROP CONSTRAINT t_pkey", false},
		{keyed, "ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (id) DEFERRABLE", false},
		{keyed, "ALTER TABLE t DROP id", false},
		{keyed, "ALTER TABLE t REPLICA IDENTITY NOTHING; UPDATE t SET v = 3", false},
		{keyed, "ALTER TABLE t SET UNLOGGED", false},
		{keyed, "DO $$BEGIN ALTER TABLE t SET UNLOGGED; RAISE EXCEPTION 'undo'; EXCEPTION WHEN raise_exception THEN END$$", true},
		{indexed, "REINDEX INDEX CONCURRENTLY i", true},
		{indexed, "DROP INDEX i", false},
		{indexed, "DROP INDEX CONCURRENTLY i", false},
		{leaf, "ALTER TABLE p DROP CONSTRAINT p_pkey", false},
		{"CREATE DOMAIN d AS int; CREATE TABLE t (id d PRIMARY KEY, v int)", "DROP DOMAIN d CASCADE", false},
	} {
		owner.Exec("DROP TABLE IF EXISTS p, t; " + c.create + "; INSERT INTO t VALUES (1, 1)")
		db.Exec("SELECT pgsketch.publish('t')")
		owner.Exec(c.change)
		wantEqual(t, "published after "+c.change, published(db, "t"), c.stays)
		owner.Exec("UPDATE t SET v = 2; DELETE FROM t")
	}
	wantEqual(t, "bystander published", published(db, "a"), true)

	wantError(t, owner, "ALTER TABLE a SET UNLOGGED", "must be owner")
	wantEqual(t, "published after another's attempt", published(db, "a"), true)
	if log := db.Cluster.Log(); strings.Contains(log, "pgsketch could not") {
		t.Error(log)
	}
}

func TestWritesSucceedWhileAnIdentityIndexIsDroppedConcurrently(t *testing.T) {
	db := newDB(t)
	db.Exec("CREATE UNIQUE INDEX i ON a (id); ALTER TABLE a REPLICA IDENTITY USING INDEX i")
	reader, migration := db.Session(), db.Session()
	reader.Exec("BEGIN; SELECT FROM a")
	done := make(chan error)
	go func() { done <- migration.Error("DROP INDEX CONCURRENTLY i") }()
	testbed.Eventually(t, "the index is invalid", func() bool {
		return db.Bool("SELECT NOT indisvalid FROM pg_index WHERE indexrelid = 'i'::regclass")
	})
	db.Exec("UPDATE a SET k = 1")
	reader.Exec("COMMIT")
	testbed.Must(t, <-done)
}

func TestMigrationsDoNotWaitForEachOther(t *testing.T) {
	db := newDB(t)
	db.Session().Exec("BEGIN; ALTER TABLE a DROP CONSTRAINT a_pkey")
	db.Exec("SET lock_timeout = '1s'; SET session_replication_role = replica; ALTER TABLE b DROP CONSTRAINT b_pkey")
	wantEqual(t, "published", published(db, "b"), false)
}

func TestGuardSeesATablePublishedAfterItsSnapshot(t *testing.T) {
	db := newDB(t)
	db.Exec("CREATE TABLE t (id int PRIMARY KEY)")
	migration := db.Session()
	migration.Exec("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM a")
	db.Exec("SELECT pgsketch.publish('t')")
	migration.Exec("ALTER TABLE t DROP CONSTRAINT t_pkey; ALTER TABLE b ADD w int; DELETE FROM t; COMMIT")
	wantEqual(t, "published", published(db, "t"), false)
	wantEqual(t, "bystander published", published(db, "b"), true)
}

func TestGrantSurvivesAChangeOfIdentity(t *testing.T) {
	db := newDB(t)
	configure(db, "replica_identity_full", "true")
	db.Exec("CREATE TABLE t (id int PRIMARY KEY)")
	sidecar, migration := db.Session(), db.Session()
	pid := migration.Int("SELECT pg_backend_pid()")
	sidecar.Exec("BEGIN; SELECT pgsketch.publish('t')")
	done := make(chan error)
	go func() { done <- migration.Error("GRANT SELECT ON t TO PUBLIC") }()
	testbed.Eventually(t, "the grant waits", func() bool { return db.Bool("SELECT pg_blocking_pids($1) <> '{}'", pid) })
	sidecar.Exec("COMMIT")
	testbed.Must(t, <-done)
}

func TestPublish(t *testing.T) {
	db := newDB(t)
	db.Exec(`CREATE TABLE keyless (v int); CREATE UNLOGGED TABLE u (id int PRIMARY KEY); CREATE TABLE "odd; name" (id int PRIMARY KEY)`)
	wantError(t, db, "SELECT pgsketch.publish('keyless')", "no replica identity")
	wantError(t, db, "SELECT pgsketch.publish('u')", "unlogged")
	wantError(t, db, "SELECT pgsketch.publish('pg_class')", "not a user table")
	wantEqual(t, "added again", db.Bool("SELECT pgsketch.publish('a')"), false)

	const publish = `SELECT pgsketch.publish('"odd; name"')`
	writer := db.Session()
	writer.Exec(`BEGIN; INSERT INTO "odd; name" VALUES (1)`)
	wantError(t, db, publish, "lock timeout")
	writer.Exec("COMMIT")

	user, name := newRole(db)
	wantError(t, user, publish, "permission denied")
	wantError(t, user, "SELECT pgsketch.unpublish('a')", "permission denied")
	wantError(t, user, "SELECT pgsketch.announce('', 1)", "permission denied")
	db.Exec("SELECT pgsketch.grant_sidecar('" + name + "')")
	wantEqual(t, "added", user.Bool(publish), true)

	configure(db, "replica_identity_full", "true")
	wantEqual(t, "added with identity FULL", user.Bool("SELECT pgsketch.publish('keyless')"), true)
	wantError(t, user, "SELECT pgsketch.publish('u')", "unlogged")
	db.Exec("CREATE PUBLICATION other FOR TABLE a (id)")
	user.Exec("SELECT pgsketch.publish('a')")
	db.Exec("UPDATE a SET k = 1")
	wantEqual(t, "changed identities", db.Text("SELECT string_agg(relation::text, ',') FROM pgsketch.identities"), "keyless")
}

const countSetUp = `SELECT (SELECT count(*) FROM pgsketch.followed f JOIN pg_class c ON c.oid = f.relation),
	(SELECT count(*) FROM pgsketch.followed), (SELECT count(*) FROM pgsketch.joins), (SELECT count(*) FROM pgsketch.identities),
	(SELECT count(*) FROM pgsketch.tracked), (SELECT count(*) FROM pgsketch.config), (SELECT count(*) FROM pgsketch.published)`

func TestSetUpSurvivesADumpAndNotItsTables(t *testing.T) {
	db, restored := newDB(t), testbed.New(t)
	db.Exec(`INSERT INTO pgsketch.followed VALUES ('a'), ('b');
		INSERT INTO pgsketch.joins VALUES ('a', '{k}', 'b', '{k}');
		INSERT INTO pgsketch.identities VALUES ('a', 'd');
		SELECT pgsketch.announce('', 1), pgsketch.track('` + join + `')`)
	counts := func(db *testbed.DB) string { return db.Text("SELECT c::text FROM (" + countSetUp + ") c") }
	wantEqual(t, "set-up", counts(db), "(2,2,1,1,1,3,2)")

	_, name := newRole(db)
	db.Exec("GRANT SELECT ON a, b TO " + name)
	dump := testbed.Capture(t, exec.Command(db.Cluster.Installation.Program("pg_dump"), fmt.Sprint(db.DSN, " user=", name)))
	restore := exec.Command(db.Cluster.Installation.Program("psql"), "-X", "-v", "ON_ERROR_STOP=1", restored.DSN)
	restore.Stdin = strings.NewReader(dump.Stdout)
	if result := testbed.Capture(t, restore); dump.Code != 0 || result.Code != 0 {
		t.Fatal(dump.Stderr, result)
	}
	wantEqual(t, "restored set-up", counts(restored), "(2,2,1,1,0,1,2)")

	db.Exec("DROP TABLE a; SELECT pgsketch.tidy()")
	wantEqual(t, "set-up without a table", counts(db), "(1,1,0,0,0,3,1)")
	db.Exec("DROP EXTENSION pgsketch; DROP TABLE b")
}

// From 18 on, writes fail if a FULL identity has a generated column that the publication leaves out.
func TestWritesSurviveGeneratedColumns(t *testing.T) {
	db := newDB(t)
	kinds := []string{"STORED"}
	if db.Int("SELECT current_setting('server_version_num')::int") >= 180000 {
		kinds = append(kinds, "VIRTUAL")
	}
	configure(db, "replica_identity_full", "true")
	for _, kind := range kinds {
		column := "twice int GENERATED ALWAYS AS (id * 2) " + kind
		db.Exec("CREATE TABLE early (id int PRIMARY KEY, " + column + "); CREATE TABLE late (id int PRIMARY KEY)")
		db.Exec("SELECT pgsketch.publish('early'), pgsketch.publish('late'); ALTER TABLE late ADD " + column)
		wantEqual(t, "published with a "+kind+" column", published(db, "early"), true)
		db.Exec("DELETE FROM early; DELETE FROM late; DROP TABLE early, late")
	}
}

func TestGuardWorksWithoutTheLibrary(t *testing.T) {
	db := newDB(t)
	db.Exec(`UPDATE pg_proc SET probin = '$libdir/uninstalled' WHERE oid = 'pgsketch.unpublish'::regproc`)
	db.Reconnect()
	db.Exec("ALTER TABLE a DROP CONSTRAINT a_pkey; UPDATE a SET k = 1")
}
