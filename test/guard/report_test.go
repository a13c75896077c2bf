package guard

import (
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgsketch/pgsketch/internal/testing/testbed"
)

type planNode struct {
	Node    string
	Planned *float64 `json:"planned_rows"`
	Actual  *float64 `json:"actual_rows"`
}

type reported struct {
	At, Query, Verdict, Reason, Fix, Results string
	SavedMs                                  float64    `json:"saved_ms"`
	StockTimedOut                            bool       `json:"stock_timed_out"`
	StockPlan                                []planNode `json:"stock_plan"`
	OurPlan                                  []planNode `json:"pgsketch_plan"`
}

type report struct {
	Totals struct {
		SavedMs float64 `json:"saved_ms"`
	}
	Statements []reported
}

func parseReport(t *testing.T, text string) (r report) {
	t.Helper()
	testbed.Must(t, json.Unmarshal([]byte(text), &r))
	return r
}

// want returns the statement with a word, which must have a verdict, and a phrase in its reason or fix.
func (r report) want(t *testing.T, word, verdict, phrase string) reported {
	t.Helper()
	i := slices.IndexFunc(r.Statements, func(s reported) bool { return strings.Contains(s.Query, word) })
	if i < 0 {
		t.Fatalf("no %s in %+v", word, r)
	}
	s := r.Statements[i]
	if s.Verdict != verdict || !strings.Contains(s.Reason+" "+s.Fix, phrase) {
		t.Errorf("want %s and %q: %+v", verdict, phrase, s)
	}
	return s
}

// joinOf describes a plan's join, with "?" for rows that are not known.
func joinOf(plan []planNode) string {
	for _, n := range plan {
		if !joinNode.MatchString(n.Node) {
			continue
		}
		if n.Actual == nil {
			return fmt.Sprint(n.Node, " ", *n.Planned, " ?")
		}
		return fmt.Sprint(n.Node, " ", *n.Planned, " ", *n.Actual)
	}
	return ""
}

func wantPlans(t *testing.T, s reported, stock, ours string) {
	t.Helper()
	if got := joinOf(s.StockPlan) + ", " + joinOf(s.OurPlan); got != stock+", "+ours {
		t.Errorf("the plans are %s, want %s, %s", got, stock, ours)
	}
}

func wantText(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("%q is missing from\n%s", phrase, text)
		}
	}
}

func TestReport(t *testing.T) {
	t.Parallel()
	db, sidecar := newSite(t, testbed.Cluster(t))
	wantText(t, db.CLI("report"), "No statement has read a followed table yet")
	db.Exec("SET pgsketch.mode = observe")
	repeat(db, 3, winner)
	observed := parseReport(t, db.CLI("report", "--json")).want(t, "winner", "would change", "observe mode")
	wantPlans(t, observed, "Nested Loop 1 300", "Hash Join 300 ?")

	db.Exec("RESET pgsketch.mode")
	const markup = "</pre><script>\x1b[2J"
	repeat(db, 30, strings.Replace(winner, "winner", `"winner`+markup+`"`, 1))
	repeat(db, 30, loser)
	repeat(db, 10, unchanged)
	for id := range 30 {
		db.Exec(fmt.Sprintf(quick, id))
	}
	sidecar.Stop()
	repeat(db, 2, "SELECT count(*) AS unanswered FROM visit v, page p WHERE p.views = v.city AND costly(v.id)")

	path := filepath.Join(t.TempDir(), "report.html")
	r := parseReport(t, db.CLI("report", "--json", "--html", path))
	wantPlans(t, r.want(t, "winner", "faster", ""), "Nested Loop 1 300", "Hash Join 300 300")
	r.want(t, "loser", "reverted", "pgsketch pin")
	r.want(t, "unchanged", "same", "the same plan")
	r.want(t, "quick", "short", "too quickly")
	r.want(t, "unanswered", "learning", "Start the sidecar")
	if saved := db.Float("SELECT sum(saved_ms) FROM pgsketch.statements"); math.Abs(saved-r.Totals.SavedMs) > 1e-6 {
		t.Errorf("the report has %v ms saved, and the view %v", r.Totals.SavedMs, saved)
	}
	text := db.CLI("report")
	wantText(t, text, "Faster (1)", "Reverted (1)", "Not helped (3)", "the sidecar is not running", "Fix:")
	page, err := os.ReadFile(path)
	testbed.Must(t, err)
	wantText(t, string(page), "Stock plan", "Seq Scan on visit v", `class="track loss"`)
	if strings.Contains(text, "\x1b") || regexp.MustCompile(`<script|https?:|ZgotmplZ`).Match(page) {
		t.Errorf("markup got through:\n%s\n%s", text, page)
	}

	sidecar.Flags = []string{"--metrics", "0"}
	sidecar.Start()
	db.Wait()
	response, err := http.Get("http://" + regexp.MustCompile(`address=(127\S+)`).FindStringSubmatch(sidecar.Log())[1] + "/metrics")
	testbed.Must(t, err)
	defer response.Body.Close()
	metrics, _ := io.ReadAll(response.Body)
	wantText(t, string(metrics), `pgsketch_statements{verdict="reverted"} 1`, "\npgsketch_saved_seconds ")

	reader := newRole(db, "reader")
	wantText(t, reader.CLI("report"), "No statement", "this role's statements alone")
	db.Exec("CREATE TABLE closed (id int); ALTER TABLE closed ENABLE ROW LEVEL SECURITY; GRANT SELECT ON closed TO PUBLIC")
	repeat(reader, 3, winner+" AND NOT EXISTS (SELECT FROM closed)")
	const visible = "SELECT count(DISTINCT role) FROM pgsketch.plans"
	if own, all := reader.Int(visible), db.Int(visible); own != 0 || all != 2 {
		t.Errorf("under row security a role sees the plans of %d roles, and a superuser of %d", own, all)
	}
}

func TestPlansSayWhoseTheyAre(t *testing.T) {
	t.Parallel()
	db := newDB(t, "CREATE TABLE copy (n bigint); CREATE RULE twice AS ON INSERT TO copy DO ALSO SELECT 1")
	db.Exec("LOAD 'auto_explain'; SET auto_explain.log_min_duration = 0; SET auto_explain.log_format = json")
	db.Exec(winner)
	db.Exec("PREPARE p AS " + winner)
	repeat(db, 30, "EXECUTE p")
	db.Exec("SELECT 'untouched'")
	db.Exec("RESET auto_explain.log_min_duration")
	id, log := find(t, db, "count(*) AS winner").Queryid, db.Cluster.Log()
	for _, whose := range []string{"Rows estimated by pgsketch, which changed the plan", "This is PostgreSQL's own plan, chosen over pgsketch's"} {
		wantText(t, log, fmt.Sprintf("DETAIL:  %s (queryid %d).", whose, id))
	}
	if regexp.MustCompile(`'untouched'",\n(\t.*\n)*.*DETAIL`).MatchString(log) {
		t.Error("a plan of no followed table has a DETAIL")
	}

	for statement, want := range map[string]string{winner: "[{[v p]}]", "SELECT 1": "[{[]}]", "INSERT INTO copy " + winner: "[{[v p]} {[v p]}]"} {
		var plans []struct {
			Ours []string `json:"Rows Estimated by pgsketch"`
		}
		testbed.Must(t, json.Unmarshal([]byte(db.Text("EXPLAIN (FORMAT JSON) "+statement)), &plans))
		if got := fmt.Sprint(plans); got != want {
			t.Errorf("%s: %s, want %s", statement, got, want)
		}
	}
	var document struct {
		Verdict string `xml:"Query>Verdict-of-pgsketch"`
	}
	testbed.Must(t, xml.Unmarshal([]byte(db.Text("EXPLAIN (VERBOSE, FORMAT XML) "+winner)), &document))
	wantText(t, document.Verdict, "faster")
	wantText(t, db.Text("EXPLAIN (FORMAT YAML) "+winner), "\n  Rows Estimated by pgsketch: \n    - \"v p\"")
}

func TestCompare(t *testing.T) {
	t.Parallel()
	db := newDB(t, "CREATE SCHEMA other; CREATE TABLE other.elsewhere (id int); CREATE SEQUENCE tickets")
	dir := t.TempDir()
	write := func(name string, statements ...string) string {
		testbed.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(strings.Join(statements, ";\r\n")), 0o644))
		return filepath.Join(dir, name)
	}
	write("a.sql", "\ufeff\\timing\r\n"+winner, loser, unchanged, "SELECT random() AS dice", "BEGIN", "SET transaction_read_only = off",
		"DELETE FROM page", "WITH gone AS (DELETE FROM visit RETURNING 1) TABLE gone", "SELECT nextval('tickets')", "COMMIT",
		"SELECT $1::int AS given", "SELECT :missing", "SET search_path = other", "TABLE elsewhere")
	write("b.sql", "SELECT id AS public FROM page LIMIT 0")
	pooled := db.Pooled(1)
	r := parseReport(t, pooled.CLI("compare", "--json", dir))
	won := r.want(t, "winner", "faster", "")
	wantPlans(t, won, "Nested Loop 1 300", "Hash Join 300 300")
	if dice := r.Statements[slices.IndexFunc(r.Statements, func(s reported) bool { return strings.Contains(s.Query, "dice") })]; dice.Results != "vary" ||
		won.Results != "agree" || won.At != dir+"/a.sql:2" || won.SavedMs <= 0 || len(r.Statements) != 11 {
		t.Errorf("%+v", r)
	}
	r.want(t, "loser", "slower", "withdrawn")
	r.want(t, "unchanged", "same", "the same plan")
	for _, word := range []string{"DELETE FROM page", "gone", "nextval"} {
		r.want(t, word, "skipped", "would write")
	}
	r.want(t, "given", "skipped", "parameters")
	r.want(t, "missing", "skipped", ":missing has no value")
	const untouched = `SELECT concat_ws(' ', count(*), (SELECT count(*) FROM visit), (SELECT is_called FROM tickets),
		current_setting('search_path'), current_setting('pgsketch.guard'), current_setting('statement_timeout')) FROM page`
	if got := pooled.Text(untouched); got != `5000 6000 f "$user", public on 0` {
		t.Errorf("after compare: %s", got)
	}

	if n := db.Int("SELECT count(*) FROM pgsketch.statements WHERE query NOT LIKE '%concat_ws%'"); n != 0 {
		t.Errorf("compare left %d statements for the report", n)
	}

	const slowOnStock = "SELECT pg_sleep(CASE current_setting('pgsketch.mode') WHEN 'off' THEN 600 ELSE 0 END)"
	result := db.Try("compare", "--timeout", "2s", write("c.txt", "SHOW work_mem", "SELECT current_setting('pgsketch.mode')", "SELECT 1\nSELECT 2", slowOnStock))
	if result.Code != 3 {
		t.Error(result)
	}
	wantText(t, result.String(), "Results differ (1)", "the results of "+dir+"/c.txt:2 differ", "c.txt:4: syntax error", "add the semicolon", "over 2.0 s", "not a query")
}
