//go:build realdata

package columns

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	statsceb "github.com/pgsketch/pgsketch/benchmarks/stats-ceb"
	"github.com/pgsketch/pgsketch/internal/bench/dataset"
	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

var defaultIdentity = flag.Bool("default-identity", false, "leave the STATS tables' replica identity alone")

// TestStats deletes the 10 heaviest keys of each foreign key, and then the next 100, and asks about
// every column.
func TestStats(t *testing.T) {
	benchmark, err := statsceb.Open(filepath.Join(os.Getenv("PGSKETCH_TEST_DATA"), "ceb"))
	testbed.Must(t, err)
	db := testbed.New(t)
	testbed.Must(t, dataset.Load(t.Context(), db.Conn, benchmark.Tables, nil))
	var flags []string
	if !*defaultIdentity {
		flags = append(flags, "--replica-identity-full")
	}
	keys := map[string][]string{}
	for _, table := range benchmark.Tables {
		for _, column := range table.Columns {
			if column.Indexed {
				parent := "=users.id"
				if strings.HasSuffix(column.Name, "postid") {
					parent = "=posts.id"
				}
				keys[table.Name] = append(keys[table.Name], column.Name)
				flags = append(flags, "--join", table.Name+"."+column.Name+parent)
			}
		}
	}
	db.Init(flags...)
	db.Run("--keep-rows", "0")
	db.Wait()

	for _, deleted := range []int{10, 100} {
		for _, table := range benchmark.Tables {
			for _, column := range keys[table.Name] {
				deleteHeaviest(db, table.Name, column, deleted)
				db.Wait()
				checkKey(t, db, table.Name, column)
			}
		}
	}
	checkKey(t, db, "users", "id")
	checkKey(t, db, "posts", "id")
	for _, table := range benchmark.Tables {
		for _, column := range table.Columns {
			checkQuantiles(t, db, table.Name, column.Name, string(column.Type))
		}
	}
}
