package replication

import (
	"encoding/binary"
	"sync"
)

const (
	// inboxBytes bounds the read-ahead, and the size of a transaction that is kept in one piece.
	inboxBytes = 2 << 20
	// The consumer is woken when the reader has run out of messages, or when gatherBytes have gathered. Waking it
	// for each transaction would cost more than applying it.
	gatherBytes = 256 << 10
)

// inbox passes messages from the reader to the consumer, each after its four-byte length. The
// consumer takes all that has gathered, so its batches grow when it falls behind.
type inbox struct {
	ready chan struct{}

	mu       sync.Mutex
	emptied  sync.Cond
	filling  []byte
	taken    []byte
	boundary int // where the last whole transaction in filling ends
	open     bool
	err      error
}

func newInbox() *inbox {
	in := &inbox{ready: make(chan struct{}, 1)}
	in.emptied.L = &in.mu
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
	if in.boundary > 0 && len(in.filling) >= gatherBytes || len(in.filling) >= inboxBytes {
		signal(in.ready)
	}
	return nil
}

// flush wakes the consumer if there is a whole transaction.
func (in *inbox) flush() {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.boundary > 0 {
		signal(in.ready)
	}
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
	in.boundary = 0
	if in.err != nil || len(in.filling) >= inboxBytes {
		signal(in.ready) // the reader will not
	}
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
