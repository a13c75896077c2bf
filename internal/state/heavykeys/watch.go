package heavykeys

import (
	"slices"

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
	gains   *wavingsketch.Sketch // nil until a light key changes
}

// NewWatch starts from the counts of a scan, which the profile need not have seen.
func NewWatch(profile *Profile, counts KeyCounts) *Watch {
	w := &Watch{Profile: profile}
	for _, item := range counts.Top {
		if float64(item.Count) > nomineeFloors*profile.Floor {
			w.Add(item.Key, item.Count)
		}
	}
	return w
}

// Add notes rows that a key has gained or lost.
func (w *Watch) Add(key uint64, delta int64) {
	if _, heavy := w.Profile.Heavy.Find(key); heavy {
		return
	}
	if w.gains == nil {
		w.gains = wavingsketch.New(watchBytes, w.Profile.Seed)
	}
	w.gains.Add(key, delta)
}

func (w *Watch) top() []wavingsketch.Item {
	if w.gains == nil {
		return nil
	}
	return w.gains.Top(watchBytes)
}

// Nominees returns the light keys that now deserve to be heavy, in a table of a number of rows.
func (w *Watch) Nominees(tableRows int64) []wavingsketch.Item {
	least := max(nomineeFloors*w.Profile.Floor+nomineeRows, nomineeShare*float64(tableRows))
	return slices.DeleteFunc(w.top(), func(item wavingsketch.Item) bool { return float64(item.Count) <= least })
}

// Promoted returns the watch for a profile that was Extended from its own.
func (w *Watch) Promoted(profile *Profile) *Watch {
	promoted := &Watch{Profile: profile}
	for _, item := range w.top() {
		promoted.Add(item.Key, item.Count)
	}
	return promoted
}

// Bytes returns the memory held, the profile aside.
func (w *Watch) Bytes() int64 {
	if w.gains == nil {
		return 0
	}
	return int64(w.gains.Bytes())
}

// Write stores the watch.
func (w *Watch) Write(out *codec.Writer, profiles *ProfileTable) {
	profiles.Write(out, w.Profile)
	var data []byte
	if w.gains != nil {
		var err error
		data, err = w.gains.AppendBinary(nil)
		out.Check(err)
	}
	codec.WriteSlice(out, data)
}

// ReadWatch returns what Write stored.
func ReadWatch(r *codec.Reader, profiles *ProfileTable) *Watch {
	w := &Watch{Profile: profiles.Read(r)}
	if data := codec.ReadSlice[byte](r); len(data) > 0 {
		w.gains = &wavingsketch.Sketch{}
		r.Check(w.gains.UnmarshalBinary(data))
	}
	return w
}
