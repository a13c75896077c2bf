package standing

import (
	"iter"
	"math"
	"slices"

	"github.com/pgsketch/pgsketch/internal/state/heavykeys"
)

// Promote replaces a profile by one that was extended from it. The rows that the added keys have had so far are in
// the counters, so their number is an estimate, whose error counts as drift. With one key it comes from the
// counters. With several it comes from sampled, which yields key tuples and the rows that each stands for.
func (s *Sketch) Promote(from, to *heavykeys.Profile, sampled iter.Seq2[[]uint64, int64]) {
	s.unshare()
	s.Flush()
	before := &Sketch{Profiles: s.Profiles}
	s.Profiles = slices.Clone(s.Profiles)
	for i, profile := range s.Profiles {
		if profile == from {
			s.Profiles[i] = to
		}
	}
	s.exact.profiles = s.Profiles
	s.exact = s.exact.at(s.exact.rate)
	if s.rest == nil {
		return
	}
	var variance float64
	if len(s.Keys) == 1 {
		for _, key := range to.Heavy.Keys()[len(from.Heavy.Keys()):] {
			s.skim([]uint64{key})
			variance += float64(s.Rows) / float64(s.width)
		}
	} else {
		for keys, rows := range sampled {
			if s.hasHeavy(keys) && !before.hasHeavy(keys) {
				s.exact.add(keys, rows)
				variance += float64(rows * rows)
			}
		}
	}
	s.Drift += 1 + int64(math.Sqrt(variance))
	s.adapt()
}

// skim moves a tuple's rows from the counters to the exact part.
func (s *Sketch) skim(keys []uint64) {
	rows := max(0, s.rest[0].Count(keys))
	s.exact.add(keys, int64(rows))
	for _, rest := range s.rest {
		rest.Add(keys, -rows)
	}
}
