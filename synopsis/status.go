package synopsis

// TableStatus is the state of one table.
type TableStatus struct {
	OID uint32
	// State is ready, building, stale or skipped. Detail says why it is not ready, what it lacks, or how far its scan is.
	State, Detail string
	// Kept is whole, sample or none.
	Kept           string
	Rows, KeptRows int64
	Sketches       int
	Memory         int64
	// Drift is the share of rows that its sketches still count although they have changed.
	Drift float64
}

// Status returns the state of each table, in order of OID.
func (s *Store) Status() []TableStatus {
	s.mu.RLock()
	defer s.mu.RUnlock()
	var statuses []TableStatus
	for _, e := range s.entries() {
		status := TableStatus{OID: e.shape.OID, State: "stale", Detail: e.reason, Kept: "none"}
		scan := s.build.scanOf(e.shape.OID)
		switch {
		case e.state != nil:
			s.describe(&status, e)
			if scan != nil {
				status.Detail = "served while it is scanned again, as " + scan.reason + ": " + scan.progress.String()
			} else if reason := e.awaited.Load(); reason != nil {
				status.Detail = "served, and due for a scan, as " + *reason
			}
		case scan != nil:
			status.State, status.Detail = "building", e.reason+": "+scan.progress.String()
		case e.failures >= patientFailures:
			status.State = "skipped"
		}
		if e.failures > 0 {
			status.Detail = "its scan failed and will be tried again: " + e.failure
		}
		statuses = append(statuses, status)
	}
	return statuses
}

func (s *Store) describe(status *TableStatus, e *entry) {
	state := e.state
	status.State, status.Detail = "ready", ""
	status.Rows, status.Sketches = state.Rows, len(state.Sketches)
	status.Memory, status.Drift = state.Footprint().Total(), state.DriftShare()
	if kept := state.Kept(); kept != nil {
		status.Kept, status.KeptRows = "sample", int64(kept.Live())
	}
	if state.Whole != nil {
		status.Kept = "whole"
	}
	if state.NoSummaries || state.NoSketches || state.Cap < s.options.KeepRows {
		status.Detail = "shrunk to fit in memory; raise --memory for better estimates"
	}
}

// MemoryUsed returns the bytes that the tables, their indexes and the numbering of their keys hold.
func (s *Store) MemoryUsed() int64 {
	total := s.used.Load()
	for _, table := range s.served.Load().tables {
		if table.state != nil && table.state.Kept() != nil {
			total += table.state.Kept().LookupBytes()
		}
	}
	return total
}
