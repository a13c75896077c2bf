package keymap

import (
	"math/rand/v2"
	"testing"
)

func TestMapAgreesWithBuiltinMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	m := Dense(5000)
	want := map[uint64]uint32{}
	for range 50_000 {
		key := random.Uint64N(10_000) << (20 * random.IntN(2))
		wantCode, known := want[key]
		if code, ok := m.Find(key); ok != known || ok && code != wantCode {
			t.Fatalf("Find(%d) = %d, %v; want %d, %v", key, code, ok, wantCode, known)
		}
		if !known {
			wantCode = uint32(len(want))
			want[key] = wantCode
		}
		if code, added := m.Add(key); added == known || code != wantCode || m.Keys()[code] != key {
			t.Fatalf("Add(%d) = %d, %v; want %d, %v", key, code, added, wantCode, !known)
		}
	}
}

func TestCombineTellsSmallTuplesApart(t *testing.T) {
	var m Map
	for a := range uint64(200) {
		for b := range uint64(200) {
			if _, added := m.Add(Combine(a, b)); !added {
				t.Fatalf("(%d, %d) collides with an earlier pair", a, b)
			}
		}
	}
}
