package cli

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

const storedSetUp = `SELECT concat_ws(' ', (SELECT string_agg(key || '=' || value, ' ' ORDER BY key) FROM pgsketch.config WHERE key !~ '^sidecar'),
	(SELECT string_agg(f::text, ' ' ORDER BY name) FROM pgsketch.followed f), (SELECT string_agg(j::text, ' ') FROM pgsketch.joins j),
	(SELECT string_agg(i::text, ' ' ORDER BY relation::text) FROM pgsketch.identities i))`

func TestDumpsRestore(t *testing.T) {
	db := newShop(t)
	owner := "owner_" + db.Name
	own := fmt.Sprintf("; ALTER TABLE accounts OWNER TO %[1]s; ALTER TABLE orders OWNER TO %[1]s", owner)
	db.Exec("CREATE ROLE " + owner + " LOGIN" + own + "; CREATE TABLE gone (id int PRIMARY KEY)")
	db.Init("--tables", "accounts,orders", "--join", "orders.id=accounts.id", "--replica-identity-full")
	setUp := db.Text(storedSetUp)
	db.Init("--tables", "accounts,orders,gone")
	db.Exec("DROP TABLE gone")
	dumped := func(args ...string) string {
		t.Helper()
		result := client(t, db, "", "pg_dump", args...)
		expect(t, result, success)
		return result.Stdout
	}

	archive, whole := filepath.Join(t.TempDir(), "dump"), testbed.New(t)
	dumped("-Fc", "-f", archive, "-U", owner)
	expect(t, client(t, whole, "", "pg_restore", "--exit-on-error", "-j", "2", "-d", whole.Name, archive), success)
	expectRows(t, whole, storedSetUp, setUp)
	expect(t, whole.Try("init"), success, "Already set up")

	attached := testbed.New(t)
	attached.Exec(shopSchema + own)
	attached.Init()
	setUp = attached.Text(storedSetUp)
	for role, flags := range map[string][][]string{"postgres": {{}, {"--inserts", "--rows-per-insert=1000"}, {"--disable-triggers"}}, owner: {{}}} {
		for _, more := range flags {
			psql(t, attached, "TRUNCATE accounts, orders; SET ROLE "+role+";"+dumped(append(more, "--data-only", "-U", role)...))
			expectRows(t, attached, storedSetUp, setUp)
			awaitSameRows(t, db, attached, "orders")
		}
	}

	plain := testbed.New(t, "OWNER "+owner)
	recipe := regexp.MustCompile(`pg_restore -l .*`).FindString(db.CLI("check"))
	restore := exec.CommandContext(t.Context(), "sh", "-c", strings.NewReplacer("DUMP", archive, "DATABASE", plain.Name).Replace(recipe))
	restore.Dir = t.TempDir()
	restore.Env = append(db.Cluster.Env(""), "PGUSER="+owner, "PATH="+filepath.Dir(db.Cluster.Installation.Program("pg_restore"))+":"+os.Getenv("PATH"))
	expect(t, testbed.Capture(t, restore), success)
	awaitSameRows(t, db, plain, "orders")
	plain.Exec("ALTER TABLE orders REPLICA IDENTITY DEFAULT, DROP CONSTRAINT orders_pkey; UPDATE orders SET account_id = 1")

	careless := testbed.New(t)
	psql(t, careless, regexp.MustCompile(`(?m)^CREATE EXTENSION.*$`).ReplaceAllString(dumped("-N", "pgsketch", "--schema-only"), ""))
	expect(t, careless.Try("check"), success, "UPDATE and DELETE fail on a table that loses its key", "pgsketch drop")
	careless.CLI("drop", "--yes")
	careless.Exec("ALTER TABLE orders REPLICA IDENTITY DEFAULT, DROP CONSTRAINT orders_pkey; UPDATE orders SET account_id = 1")
}

func TestSidecarGivesWayToTemplateAndRename(t *testing.T) {
	db := newShop(t)
	db.Init()
	db.Run()
	db.Wait()
	admin := testbed.New(t)
	alone := func(statement string) {
		t.Helper()
		db.Conn.Close(t.Context())
		admin.Exec(statement)
	}

	alone(fmt.Sprintf("CREATE DATABASE %s_copy TEMPLATE %[1]s", db.Name))
	db.Exec("DELETE FROM orders WHERE id <= 1000")
	db.Wait()
	expect(t, db.Try("explain", shopJoin), success, "3,000 exact")
	expect(t, testbed.Open(t, db.Cluster, db.Name+"_copy").Try("explain", shopJoin), success, "a o 5 5 postgres")

	alone(fmt.Sprintf("ALTER DATABASE %s RENAME TO %[1]s_old", db.Name))
	expect(t, admin.Try("check"), success, "no sidecar is running for database "+db.Name+"_old")
	admin.Exec(fmt.Sprintf("ALTER DATABASE %s_old RENAME TO %[1]s", db.Name))
	db.Wait()
}
