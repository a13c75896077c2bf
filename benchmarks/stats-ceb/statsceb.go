// Package statsceb describes STATS-CEB (Han et al., "Cardinality Estimation in DBMS: A Comprehensive
// Benchmark Evaluation"): 146 join queries over eight tables of Cross Validated's data.
package statsceb

import (
	"path/filepath"
	"strings"

	"github.com/pgsketch/pgsketch/internal/bench/dataset"
	"github.com/pgsketch/pgsketch/internal/bench/workload"
)

// The benchmark indexes every join column and declares no foreign key.
var schema = []struct{ file, columns, indexed string }{
	{"users", "id integer, reputation integer, creationdate timestamp, views integer, upvotes integer, downvotes integer", ""},
	{"posts", "id integer, posttypeid smallint, creationdate timestamp, score integer, viewcount integer, " +
		"owneruserid integer, answercount integer, commentcount integer, favoritecount integer, lasteditoruserid integer",
		"owneruserid lasteditoruserid"},
	{"postLinks", "id integer, creationdate timestamp, postid integer, relatedpostid integer, linktypeid smallint",
		"postid relatedpostid"},
	{"postHistory", "id integer, posthistorytypeid smallint, postid integer, creationdate timestamp, userid integer",
		"postid userid"},
	{"comments", "id integer, postid integer, score smallint, creationdate timestamp, userid integer", "postid userid"},
	{"votes", "id integer, postid integer, votetypeid smallint, creationdate timestamp, userid integer, bountyamount smallint",
		"postid userid"},
	{"badges", "id integer, userid integer, date timestamp", "userid"},
	{"tags", "id integer, count integer, excerptpostid integer", "excerptpostid"},
}

// Open finds the data and reads the queries in a clone of the benchmark.
func Open(clone string) (*workload.Benchmark, error) {
	data := filepath.Join(clone, "datasets", "stats_simplified")
	b := &workload.Benchmark{Name: "STATS-CEB", Data: "the files in " + data}
	for _, entry := range schema {
		path := filepath.Join(data, entry.file+".csv")
		table, err := dataset.FromCSV(strings.ToLower(entry.file), dataset.Columns(entry.columns, entry.indexed), path, dataset.Headed)
		if err != nil {
			return nil, workload.ExplainMissing(err)
		}
		b.Tables = append(b.Tables, table)
	}
	queries := filepath.Join(clone, "workloads", "stats_CEB")
	err := b.ReadQueries(filepath.Join(queries, "stats_CEB.sql"),
		filepath.Join(queries, "sub_plan_queries", "stats_CEB_sub_queries.sql"))
	if err != nil {
		return nil, workload.ExplainMissing(err)
	}
	return b, nil
}
