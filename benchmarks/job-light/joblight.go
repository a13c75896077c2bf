// Package joblight describes JOB-light (Kipf et al., "Learned Cardinalities"): 70 star joins over six
// tables of the IMDB data set.
package joblight

import (
	"fmt"
	"path/filepath"

	"github.com/pgsketch/pgsketch/internal/bench/dataset"
	"github.com/pgsketch/pgsketch/internal/bench/workload"
)

// The columns are in the order of the IMDB files. Every foreign key has an index.
var schema = []struct {
	table, columns, indexed string
	generate                func(*movie, *rowWriter)
}{
	{"title", "id integer, title text, imdb_index text, kind_id integer, production_year integer, imdb_id integer, " +
		"phonetic_code text, episode_of_id integer, season_nr integer, episode_nr integer, series_years text, md5sum text",
		"kind_id", (*movie).title},
	{"movie_companies", "id integer, movie_id integer, company_id integer, company_type_id integer, note text",
		"movie_id company_id company_type_id", (*movie).companies},
	{"movie_info", "id integer, movie_id integer, info_type_id integer, info text, note text",
		"movie_id info_type_id", (*movie).facts},
	{"movie_info_idx", "id integer, movie_id integer, info_type_id integer, info text, note text",
		"movie_id info_type_id", (*movie).ratings},
	{"movie_keyword", "id integer, movie_id integer, keyword_id integer", "movie_id keyword_id", (*movie).keywords},
	{"cast_info", "id integer, person_id integer, movie_id integer, person_role_id integer, note text, nr_order integer, " +
		"role_id integer", "person_id movie_id person_role_id role_id", (*movie).cast},
}

// Open reads the queries in a clone of the benchmark, and finds the IMDB CSV files in the directory imdb.
func Open(clone, imdb string) (*workload.Benchmark, error) {
	b := &workload.Benchmark{Name: "JOB-light", Data: "the IMDB files in " + imdb}
	for _, entry := range schema {
		path := filepath.Join(imdb, entry.table+".csv")
		table, err := dataset.FromCSV(entry.table, dataset.Columns(entry.columns, entry.indexed), path, dataset.Backslashed)
		if err != nil {
			return nil, fmt.Errorf("%w; --imdb must name the directory into which the Join Order Benchmark's imdb.tgz was unpacked", err)
		}
		b.Tables = append(b.Tables, table)
	}
	return withQueries(b, clone)
}

// OpenGenerated is Open with generated data of IMDB's shape: about 25 rows for each title. Equal
// arguments give equal rows.
func OpenGenerated(clone string, titles int, seed uint64) (*workload.Benchmark, error) {
	b := &workload.Benchmark{Name: "JOB-light", Generated: true, Tables: generatedTables(titles, seed),
		Data: fmt.Sprintf("GENERATED data, not IMDB (%d titles, seed %d)", titles, seed)}
	return withQueries(b, clone)
}

func withQueries(b *workload.Benchmark, clone string) (*workload.Benchmark, error) {
	queries := filepath.Join(clone, "workloads", "job-light")
	err := b.ReadQueries(filepath.Join(queries, "job_light_queries.sql"),
		filepath.Join(queries, "sub_plan_queries", "job_light_sub_query_with_star_join.sql"))
	if err != nil {
		return nil, workload.ExplainMissing(err)
	}
	return b, nil
}
