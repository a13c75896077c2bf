package heavykeys

import (
	"slices"

	"github.com/pgsketch/pgsketch/convsketch"
	"github.com/pgsketch/pgsketch/internal/base/codec"
)

// ProfileTable numbers the profiles of one checkpoint, so that each is stored once and what shared one before
// shares one after. The zero ProfileTable is ready for use.
type ProfileTable struct{ profiles []*Profile }

// Write stores a profile's number, followed the first time by the profile.
func (t *ProfileTable) Write(w *codec.Writer, p *Profile) {
	if number := slices.Index(t.profiles, p); number >= 0 {
		w.Len(number)
		return
	}
	w.Len(len(t.profiles))
	t.profiles = append(t.profiles, p)
	w.Uint(p.Seed)
	w.Float(p.Floor)
	w.Int(p.TableRows)
	codec.WriteSlice(w, p.Heavy.Keys())
	codec.WriteSlice(w, p.Degrees)
}

// Read returns what Write stored. The result is never nil.
func (t *ProfileTable) Read(r *codec.Reader) *Profile {
	number := r.Len()
	if number < len(t.profiles) {
		return t.profiles[number]
	}
	p := &Profile{Seed: r.Uint(), Floor: r.Float(), TableRows: r.Int()}
	p.Heavy, p.Degrees = convsketch.NewHeavy(codec.ReadSlice[uint64](r)), codec.ReadSlice[float32](r)
	r.Require(number == len(t.profiles) && len(p.Degrees) == len(p.Heavy.Keys()) && p.Floor >= 1, "profile")
	t.profiles = append(t.profiles, p)
	return p
}
