//go:build realdata

package accuracy

import (
	"fmt"
	"testing"
)

// The votes are forty times the row cap. No join is declared, and each query is seen for the first time.
func TestRareConstants(t *testing.T) {
	t.Parallel()
	db := loadStats(t).copy(t)
	var outcomes []outcome
	for _, template := range []string{
		"SELECT FROM posts p JOIN votes v ON v.postid = p.id WHERE p.owneruserid = %s AND v.votetypeid = 2",
		"SELECT FROM votes v JOIN posts p ON p.id = v.postid JOIN badges b ON b.userid = p.owneruserid WHERE v.userid = %s",
		"SELECT FROM votes a JOIN votes b USING (postid) WHERE a.userid = %s",
		"SELECT FROM users u JOIN posts p ON p.owneruserid = u.id JOIN votes v ON v.postid = p.id WHERE u.id = %s AND p.score > 1",
	} {
		for _, user := range db.Texts(`SELECT userid::text FROM votes JOIN posts ON owneruserid = userid
			GROUP BY userid ORDER BY hashint4(userid) LIMIT 40`) {
			query := fmt.Sprintf(template, user)
			if truth := db.Float("SELECT count(*) FROM (" + query + ") AS q"); truth > 0 {
				outcomes = append(outcomes, outcome{query, db.Estimate(query), truth})
			}
		}
	}
	report(t, "stock", outcomes)
	db.Init()
	db.Run("--keep-rows", "8000", "--memory", "256MiB")
	settle(t, db)
	db.Reconnect()
	for i := range outcomes {
		outcomes[i].estimate = db.Estimate(outcomes[i].query)
	}
	if got := report(t, "pgsketch", outcomes); got.P50 > 1.05 || got.P90 > 1.3 || got.P99 > 3 {
		t.Errorf("q-error is %s", got)
	}
}
