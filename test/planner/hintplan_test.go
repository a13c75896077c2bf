//go:build hintplan

package planner

import (
	"strings"
	"testing"
)

func TestHintsWin(t *testing.T) {
	for _, libraries := range []string{"pg_hint_plan,pgsketch", "pgsketch,pg_hint_plan"} {
		t.Run(libraries, func(t *testing.T) {
			t.Parallel()
			db := startWith(t, map[string]string{"shared_preload_libraries": libraries})
			const three = "SELECT 1 FROM shop s JOIN sale x ON x.shop_id = s.id JOIN shop y ON y.id = x.amount WHERE s.big"

			wantRows(t, db, skewedJoin, skewedRows)
			wantRows(t, db, "/*+ Rows(s x #77) */ "+skewedJoin, 77)
			wantRows(t, db, "/*+ Rows(s x #77) Leading(((s x) y)) */ "+three, 77)
			for hint, node := range map[string]string{"MergeJoin(s x)": "Merge Join", "NestLoop(s x) Leading((x s))": "Nested Loop", "IndexScan(s)": "Join"} {
				first, _, _ := strings.Cut(planOf(db, "/*+ "+hint+" */ "+skewedJoin), "\n")
				if !strings.Contains(first, node) || !strings.Contains(first, "rows=9000 ") {
					t.Errorf("%s gave %s", hint, first)
				}
			}
		})
	}
}
