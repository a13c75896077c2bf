//go:build upgrade

package faults

import (
	"slices"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestStateOfTheFirstReleaseIsServedWithoutAScan(t *testing.T) {
	const (
		schema = accounts + `; CREATE TYPE mood AS ENUM ('low', 'high');
			ALTER TABLE orders ADD FOREIGN KEY (user_id) REFERENCES users, ADD price numeric(9, 2) DEFAULT 1.25, ADD mood mood DEFAULT 'low';
			CREATE TABLE visits (user_id int, page text); ALTER TABLE visits REPLICA IDENTITY FULL;
			INSERT INTO visits SELECT i % 9, 'page ' || i % 20 FROM generate_series(1, 900) i;
			CREATE EXTENSION pgsketch VERSION '1.0'`
		learned = "SELECT * FROM users u JOIN visits v ON v.user_id = u.id WHERE page LIKE 'page 1%'"
		writes  = moreOrder + "; INSERT INTO visits VALUES (1, 'page 1'); DELETE FROM visits WHERE user_id = (SELECT max(user_id) FROM visits)"
	)
	released := testbed.FirstRelease(t)
	for _, keepRows := range []string{"4000000", "500", "0"} {
		t.Run("keep-rows="+keepRows, func(t *testing.T) {
			t.Parallel()
			db := testbed.New(t)
			db.Exec(schema)
			initialize := db.Command(t.Context(), "init", "--replica-identity-full")
			initialize.Path = released
			if result := testbed.Capture(t, initialize); result.Code != 0 {
				t.Fatal(result)
			}
			db.Exec(alwaysAsk)
			r := &rig{DB: db, t: t, sidecar: db.Sidecar("--keep-rows", keepRows)}
			r.sidecar.Binary = released
			r.sidecar.Start()
			r.Exec("SELECT pgsketch.track($1)", staffJoin)
			for range 4 {
				r.sync()
				r.Estimate(learned)
			}
			r.sync()
			const stateSQL = "SELECT concat_ws(' ', relation, state, kept, rows, kept_rows) FROM pgsketch.status ORDER BY 1"
			state, staff := r.Texts(stateSQL), r.Estimate(staffJoin)
			r.sidecar.Stop()

			built := r.logged("table built") + r.logged("sketches added")
			r.sidecar.Binary = ""
			r.sidecar.Start()
			r.sync()
			if now := r.Texts(stateSQL); !slices.Equal(now, state) || r.Estimate(staffJoin) != staff {
				t.Fatalf("the state was %q with an estimate of %v, and is %q with %v", state, staff, now, r.Estimate(staffJoin))
			}
			r.Estimate(learned)
			r.sidecar.Stop()
			r.Exec(writes)
			r.Init() // which upgrades the extension
			r.sidecar.Start()
			r.expectRight()
			r.restart()
			r.Estimate(learned)
			r.expectRight()
			r.expectStored(map[string]bool{"visits": true, "bcrypt$": false})
			if now := r.logged("table built") + r.logged("sketches added"); built == 0 || now != built {
				t.Errorf("the release made %d builds, and now there are %d", built, now)
			}
		})
	}
}
