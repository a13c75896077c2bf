package report

import "strings"

// fixes are for the reasons that the extension and the sidecar give, by a phrase of each. The first match counts.
var fixes = []struct{ phrase, fix string }{
	{"pgsketch run", "Start the sidecar, and keep it running as a service."},
	{"cannot reach", `See "pgsketch status".`},
	{"not followed", `"pgsketch check" says why, and "pgsketch init" adds tables.`},
	{"does not follow", `"pgsketch check" says why, and "pgsketch init" adds tables.`},
	{"not served", `Wait for the scan: "pgsketch status --wait 10m".`},
	{"lags", `Give the sidecar more CPU, or follow fewer tables with "pgsketch init --tables".`},
	{"statement_timeout", "Raise statement_timeout for it, if its plan matters."},
	{"in time", "Raise pgsketch.timeout, or give the sidecar more CPU."},
	{"pgsketch.timeout", "Raise pgsketch.timeout, or give the sidecar more CPU."},
	{"privilege", "Grant the role SELECT on the tables themselves, if it may see all their rows."},
	{"row security", "None: a count would tell the role of rows that it may not see."},
	{"single table", "None is needed."},
	{"unique keys", "None is needed."},
	{"memory", `Raise "pgsketch run --memory".`},
}

// Advise fills in the reason and the fix. refusal says why the statement got no figures, if it got none.
func (s *Statement) Advise(refusal string, planChanges bool) {
	const look = `"pgsketch explain --analyze" shows whether an estimate is still off.`
	switch {
	case s.Verdict == PinnedOn || s.Verdict == PinnedOff:
		s.Reason, s.Fix = "It is "+s.Verdict+".", `"pgsketch pin QUERYID auto" lets its times decide again.`
	case s.Verdict == Reverted:
		s.Reason = "Its plan with pgsketch proved slower, so it has PostgreSQL's plan back."
		s.Fix = `None is needed. "pgsketch pin QUERYID off" also stops the rare new trials.`
	case s.Verdict == Slower:
		s.Reason = "Its plan with pgsketch is slower."
		s.Fix = `In an application that plan is withdrawn after a few runs. "pgsketch pin" avoids those too.`
	case s.Verdict == WouldChange:
		s.Reason = "It has run only in observe mode, so pgsketch's plan is untried."
		s.Fix = `Time it with "pgsketch compare", or set pgsketch.mode = on.`
	case s.Verdict == Faster:
	case s.Verdict == Short:
		s.Reason, s.Fix = "It runs too quickly to repay a request to the sidecar.", "None is needed: such a statement stops asking."
	case refusal != "":
		s.Reason, s.Fix = "It got no estimates: "+refusal+".", `"pgsketch explain" gives the reason for each table and join.`
		for _, known := range fixes {
			if strings.Contains(refusal, known.phrase) {
				s.Fix = known.fix
				break
			}
		}
	case s.Verdict == Same && planChanges:
		s.Reason, s.Fix = "Its plan changes, but takes about as long.", look
	case s.Verdict == Same:
		s.Reason, s.Fix = "PostgreSQL chooses the same plan with pgsketch's row counts.", "If it is slow, look for a missing index. "+look
	}
}
