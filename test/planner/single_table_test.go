package planner

import (
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

func TestEachIndexIsCostedByItsOwnConditions(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	// Make, model and plant say the same. The cars of one year, and all that are recalled, came after ANALYZE.
	db.Exec(`CREATE TABLE car (id int PRIMARY KEY, make int, model int, plant int, dealer int, year int, recalled bool, note text);
		CREATE TABLE split_car (LIKE car, PRIMARY KEY (id)) PARTITION BY HASH (id);
		CREATE TABLE split_car_0 PARTITION OF split_car FOR VALUES WITH (MODULUS 2, REMAINDER 0);
		CREATE TABLE split_car_1 PARTITION OF split_car FOR VALUES WITH (MODULUS 2, REMAINDER 1)`)
	tables := []string{"car", "split_car"}
	for _, table := range tables {
		db.Exec(strings.ReplaceAll(`
			INSERT INTO $ SELECT i, i % 31, i % 31, i % 31, i % 401, 2000 + i % 20, false, repeat('x', 100) FROM generate_series(1, 24000) i;
			CREATE INDEX ON $ (make, model, plant); CREATE INDEX ON $ (dealer); CREATE INDEX ON $ (year); CREATE INDEX ON $ (id) WHERE recalled;
			ANALYZE $;
			INSERT INTO $ SELECT i, 1, 1, 1, i % 401, 2030, true, repeat('x', 600) FROM generate_series(24001, 30000) i`, "$", table))
	}
	follow(db)

	for _, table := range tables {
		for _, filter := range []string{"make = 1 AND model = 1 AND plant = 1", "year >= 2030", "recalled"} {
			query := "SELECT note FROM " + table + " WHERE " + filter
			wantWithin(t, db, 1.01, query)
			query += " AND dealer = 7"
			if ours, stock := workOf(t, db, query), stockWorkOf(t, db, query); ours.buffers > 100 || stock.buffers < 3*ours.buffers {
				t.Errorf("%s\n%v, and stock has %v:\n%s", query, ours, stock, analyzed(db, query))
			}
		}
	}
}

func TestGroupCountChoosesBetweenHashingAndSorting(t *testing.T) {
	t.Parallel()
	db := testbed.New(t)
	db.Exec(`CREATE TABLE call (id int PRIMARY KEY, caller int, line int, seconds int);
		INSERT INTO call SELECT i, i, i, i FROM generate_series(1, 20000) i;
		ANALYZE call;
		UPDATE call SET caller = id % 10, line = id % 10`)
	follow(db)
	db.Exec("SET work_mem = '64kB'")

	for _, query := range []string{
		"SELECT caller, sum(seconds) FROM call GROUP BY 1 ORDER BY 1",
		"SELECT DISTINCT caller, line FROM call WHERE seconds > 5000 ORDER BY 1, 2",
	} {
		wantRows(t, db, query, 10)
		if ours, stock := planOf(db, query), stockPlanOf(db, query); !strings.Contains(ours, "HashAggregate") || strings.Contains(stock, "HashAggregate") {
			t.Errorf("only stock should sort all rows for 10 groups:\n%s\nstock:\n%s", ours, stock)
		}
	}
}
