package replication

import (
	"errors"
	"io"
	"testing"
)

// A consumer takes once for each signal, so whatever a take leaves behind needs another.
func TestInboxSignalsForAllThatItHolds(t *testing.T) {
	hugeRow := append([]byte{'I'}, make([]byte, inboxBytes)...)
	for name, c := range map[string]struct {
		then   func(*inbox)
		pieces int
		err    error
	}{
		"a flush":    {then: (*inbox).flush, pieces: 1},
		"a failure":  {then: func(in *inbox) { in.fail(io.EOF) }, pieces: 1, err: io.EOF},
		"a huge row": {then: func(in *inbox) { _, _ = in.put([]byte{tagBegin}), in.put(hugeRow) }, pieces: 2},
	} {
		in := newInbox()
		err := errors.Join(in.put([]byte{tagBegin}), in.put([]byte{tagCommit}))
		if err != nil || len(in.ready) > 0 {
			t.Fatalf("one small transaction gave %v and %d signals", err, len(in.ready))
		}
		c.then(in)
		pieces := 0
		for len(in.ready) > 0 && err == nil {
			<-in.ready
			var piece []byte
			if piece, err = in.take(); len(piece) > 0 {
				pieces++
			}
		}
		if pieces != c.pieces || !errors.Is(err, c.err) {
			t.Errorf("after %s: %d pieces and %v, want %d and %v", name, pieces, err, c.pieces, c.err)
		}
	}
}
