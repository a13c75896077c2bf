package replication

import (
	"encoding/binary"
	"sync"
	"time"
)

const (
	// inboxBytes bounds the read-ahead, and the size of a transaction that is kept in one piece.
	inboxBytes = 2 << 20
	// gatherTime is how long small transactions gather after a take. Waking the consumer for each
	// would cost more than applying it.
	gatherTime = 2 * time.Millisecond
)

// inbox passes messages from the reader to the consumer, each after its four-byte length. The
// consumer takes all that has gathered, so its batches grow when it falls behind.
type inbox struct {
	ready chan struct{}

	mu        sync.Mutex
	emptied   sync.Cond
	filling   []byte
	taken     []byte
	boundary  int // where the last whole transaction in filling ends
	open      bool
	err       error
	gathering bool
	timer     *time.Timer // ends gathering
}

func newInbox() *inbox {
	in := &inbox{ready: make(chan struct{}, 1)}
	in.emptied.L = &in.mu
	in.timer = time.AfterFunc(gatherTime, func() {
		in.mu.Lock()
		defer in.mu.Unlock()
		in.gathering = false
		signal(in.ready)
	})
	return in
}

// put waits for room. It fails once the inbox has.
func (in *inbox) put(message []byte) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	for len(in.filling) >= inboxBytes && in.err == nil {
		in.emptied.Wait()
	}
	if in.err != nil {
		return in.err
	}
	in.filling = append(binary.LittleEndian.AppendUint32(in.filling, uint32(len(message))), message...)
	if tag := message[0]; tag == tagBegin || tag == tagCommit {
		in.open = tag == tagBegin
	}
	if !in.open {
		in.boundary = len(in.filling)
	}
	if !in.open && !in.gathering || len(in.filling) >= inboxBytes {
		signal(in.ready)
	}
	return nil
}

// take returns whole transactions if there are any, or else part of one that fills the inbox. The
// result is valid until the next call. The inbox's error comes after its last whole transaction.
func (in *inbox) take() ([]byte, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	end := in.boundary
	if end == 0 && len(in.filling) >= inboxBytes {
		end = len(in.filling)
	}
	if end == 0 {
		return nil, in.err
	}
	if cap(in.taken) > 2*inboxBytes {
		in.taken = nil // grown by one huge row
	}
	in.taken, in.filling = in.filling[:end], append(in.taken[:0], in.filling[end:]...)
	in.boundary, in.gathering = 0, true
	in.timer.Reset(gatherTime)
	in.emptied.Signal()
	return in.taken, nil
}

// fail keeps the first error.
func (in *inbox) fail(err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.err == nil {
		in.err = err
	}
	in.emptied.Signal()
	signal(in.ready)
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
