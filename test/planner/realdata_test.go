//go:build realdata

package planner

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/internal/testbed"
)

// realJoins holds joins over two public data sets with text and composite keys and no constraints.
var realJoins = map[string][]string{
	"flights": {
		"SELECT 1 FROM flights f JOIN weather w USING (origin, year, month, day, hour)",
		"SELECT 1 FROM flights f JOIN weather w USING (origin, year, month, day, hour) WHERE w.precip > 0 AND f.dep_delay > 60",
		"SELECT 1 FROM flights f JOIN planes p USING (tailnum) JOIN airlines a USING (carrier) WHERE p.manufacturer = 'EMBRAER' AND a.name LIKE 'Express%'",
		"SELECT 1 FROM flights f JOIN airports a ON a.faa = f.dest WHERE a.tz = -8 AND f.distance > 2000",
		"SELECT 1 FROM flights f WHERE f.carrier = 'AA' AND NOT EXISTS (SELECT FROM planes p WHERE p.tailnum = f.tailnum)",
		"SELECT 1 FROM airports a WHERE a.faa IN (SELECT dest FROM flights WHERE carrier = 'B6')",
		"SELECT 1 FROM airports a LEFT JOIN flights f ON f.dest = a.faa WHERE a.alt > 5000",
		"SELECT 1 FROM flights a JOIN flights b USING (tailnum, month, day) WHERE a.origin = 'JFK' AND b.origin = 'LGA'",
		"SELECT origin, dest FROM flights GROUP BY origin, dest",
	},
	"lahman": {
		"SELECT 1 FROM batting b JOIN pitching p USING (playerid, yearid, stint)",
		"SELECT 1 FROM batting b JOIN salaries s USING (playerid, yearid, teamid) WHERE b.hr >= 30 AND s.salary > 10000000",
		"SELECT 1 FROM batting b JOIN teams t USING (yearid, teamid, lgid) JOIN allstarfull a USING (playerid, yearid) WHERE t.wswin = 'Y'",
		"SELECT 1 FROM people p JOIN collegeplaying c USING (playerid) JOIN schools s USING (schoolid) WHERE p.birthstate = 'CA' AND s.state = 'CA'",
		"SELECT 1 FROM people p WHERE p.debut >= '1990-01-01' AND NOT EXISTS (SELECT FROM salaries s WHERE s.playerid = p.playerid)",
		"SELECT 1 FROM people p WHERE EXISTS (SELECT FROM awardsplayers a JOIN allstarfull s USING (playerid, yearid) WHERE a.playerid = p.playerid)",
		"SELECT 1 FROM allstarfull s FULL JOIN awardsplayers a USING (playerid, yearid)",
	},
}

func loadDataSet(t *testing.T, db *testbed.DB, name string) {
	t.Helper()
	dir := filepath.Join(os.Getenv("PGSKETCH_TEST_DATA"), name)
	load(t, db, filepath.Join(dir, "schema.sql"))
	for _, table := range db.Texts("SELECT tablename FROM pg_tables WHERE schemaname = 'public'") {
		file, err := os.Open(filepath.Join(dir, table+".csv"))
		testbed.Must(t, err)
		_, err = db.Conn.PgConn().CopyFrom(t.Context(), file, "COPY "+pgx.Identifier{table}.Sanitize()+" FROM STDIN (FORMAT csv, HEADER)")
		file.Close()
		testbed.Must(t, err)
	}
	db.Exec("ANALYZE")
}

func TestRealJoins(t *testing.T) {
	for name, joins := range realJoins {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := testbed.New(t)
			loadDataSet(t, db, name)
			follow(db, "--replica-identity-full")
			for _, query := range joins {
				wantWithin(t, db, 1.5, query)
				t.Logf("stock %.0f, ours %.0f: %s", db.StockEstimate(query), db.Estimate(query), strings.TrimPrefix(query, "SELECT 1 "))
			}
		})
	}
}
