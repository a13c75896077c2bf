package planner

import (
	"path/filepath"
	"regexp"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

var caseLine = regexp.MustCompile(`(?m)^-- (session|query|slow|good): (.*)$`)

// In these cases a right count leads to a worse plan than stock's, unless care is taken. A query's estimate must be
// about as good as stock's. A slow statement must do no more work than with stock, nor than a good one after it.
func TestCasesWhereARightCountCanLose(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob("testdata/slower/*.sql")
	if err != nil || len(files) == 0 {
		t.Fatalf("no cases: %v", err)
	}
	db := testbed.New(t)
	var scripts []string
	for _, file := range files {
		scripts = append(scripts, load(t, db, file))
	}
	follow(db)

	for _, script := range scripts {
		db.Exec("RESET ALL")
		var slow string
		for _, line := range caseLine.FindAllStringSubmatch(script, -1) {
			switch statement := line[2]; line[1] {
			case "session":
				db.Exec(statement)
			case "query":
				wantWithin(t, db, max(2, 1.2*qError(db.StockEstimate(statement), count(db, statement))), statement)
			case "slow":
				slow = statement
				wantWork(t, db, slow, stockWorkOf(t, db, slow))
			case "good":
				wantWork(t, db, slow, stockWorkOf(t, db, statement))
			}
		}
	}
}

func wantWork(t *testing.T, db *testbed.DB, statement string, enough work) {
	t.Helper()
	if ours := workOf(t, db, statement); exceeds(ours.total(), enough.total()) {
		t.Errorf("%s\n%v, where %v are enough:\n%s", statement, ours, enough, analyzed(db, statement))
	}
}
