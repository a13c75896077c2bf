package heavykeys

import (
	"github.com/pgsketch/pgsketch/internal/base/codec"
	"github.com/pgsketch/pgsketch/wavingsketch"
)

const (
	watchBytes = 4 << 10
	// A light key is nominated once it has gained this many floors, rows, and this share of its table.
	nomineeFloors = 8
	nomineeRows   = 64
	nomineeShare  = 0.0005
)

// Watch follows the light keys of one column, to tell when one has turned heavy.
type Watch struct {
	Profile *Profile
	gains   *wavingsketch.Sketch
}

// NewWatch starts from the counts of a scan, which the profile need not have seen.
func NewWatch(profile *Profile, counts KeyCounts) *Watch {
	w := &Watch{Profile: profile, gains: wavingsketch.New(watchBytes, profile.Seed)}
	for _, item := range counts.Top {
		if float64(item.Count) > nomineeFloors*profile.Floor {
			w.Add(item.Key, item.Count)
		}
	}
	return w
}

// Add notes rows that a key has gained or lost.
func (w *Watch) Add(key uint64, delta int64) {
	if _, heavy := w.Profile.Heavy.Find(key); !heavy {
		w.gains.Add(key, delta)
	}
}

// Nominates reports whether some light key now deserves a new profile, in a table of a number of rows.
func (w *Watch) Nominates(tableRows int64) bool {
	top := w.gains.Top(1)
	return len(top) > 0 && float64(top[0].Count) > max(nomineeFloors*w.Profile.Floor+nomineeRows, nomineeShare*float64(tableRows))
}

// Bytes returns the memory held, the profile aside.
func (w *Watch) Bytes() int64 { return int64(w.gains.Bytes()) }

// Write stores the watch.
func (w *Watch) Write(out *codec.Writer, profiles *ProfileTable) {
	profiles.Write(out, w.Profile)
	data, err := w.gains.AppendBinary(nil)
	out.Check(err)
	codec.WriteSlice(out, data)
}

// ReadWatch returns what Write stored.
func ReadWatch(r *codec.Reader, profiles *ProfileTable) *Watch {
	w := &Watch{Profile: profiles.Read(r), gains: &wavingsketch.Sketch{}}
	r.Check(w.gains.UnmarshalBinary(codec.ReadSlice[byte](r)))
	return w
}
