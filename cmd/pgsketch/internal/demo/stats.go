package demo

import (
	statsceb "github.com/pgsketch/pgsketch/benchmarks/stats-ceb"
	"github.com/pgsketch/pgsketch/internal/bench/workload"
)

// stats tells the story on a clone of the STATS benchmark.
func stats(clone string) (*story, error) {
	benchmark, err := statsceb.Open(clone)
	if err != nil {
		return nil, err
	}
	return &story{
		about:    "STATS, from " + clone,
		tables:   benchmark.Tables,
		joins:    workload.JoinColumns(benchmark.Queries),
		keepRows: 200_000,
		query: `SELECT count(*) FROM badges b
  JOIN users u ON u.id = b.userid
  JOIN posts p ON p.lasteditoruserid = u.id
  JOIN votes v ON v.postid = p.id
WHERE u.reputation > 10000 AND u.views > 1000 AND p.score < 0`,
		write: "UPDATE posts SET score = -1 WHERE score = 0",
		unfiltered: `SELECT count(*) FROM badges b
  JOIN votes v ON v.userid = b.userid
  JOIN posts p ON p.id = v.postid`,
		long:  []string{"SELECT count(*) FROM users u JOIN badges b ON b.userid = u.id WHERE u.reputation > 1000"},
		short: []string{"SELECT p.score, u.reputation FROM posts p JOIN users u ON u.id = p.lasteditoruserid WHERE p.owneruserid = %d"},
	}, nil
}
