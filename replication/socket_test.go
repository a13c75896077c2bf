package replication

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func socketPair(t *testing.T) (ours, theirs net.Conn) {
	listener, err := net.Listen("unix", filepath.Join(t.TempDir(), "s"))
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if ours, err = napping(new(net.Dialer).DialContext, streamNapBytes)(t.Context(), "unix", listener.Addr().String()); err != nil {
		t.Fatal(err)
	}
	if theirs, err = listener.Accept(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { ours.Close(); theirs.Close() })
	return ours, theirs
}

func TestSocketCarriesMoreThanItsBuffersHold(t *testing.T) {
	ours, theirs := socketPair(t)
	sent := make([]byte, 4*socketBuffer)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() { _, _ = ours.Write(sent) }()
	go func() { _, _ = io.CopyN(theirs, theirs, int64(len(sent))); theirs.Close() }()
	if echoed, err := io.ReadAll(ours); err != nil || !bytes.Equal(echoed, sent) {
		t.Errorf("%d of %d bytes came back: %v", len(echoed), len(sent), err)
	}
}

func TestSocketWaitsCanBeEnded(t *testing.T) {
	ours, _ := socketPair(t)
	time.AfterFunc(10*time.Millisecond, func() { _ = ours.SetDeadline(time.Now()) })
	if _, err := ours.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) || !os.IsTimeout(err) {
		t.Errorf("a read whose deadline was moved: %v", err)
	}
	_ = ours.SetDeadline(time.Now().Add(10 * time.Millisecond))
	if _, err := ours.Write(make([]byte, 16<<20)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a write that nobody reads: %v", err)
	}
	_ = ours.SetDeadline(time.Time{})
	time.AfterFunc(10*time.Millisecond, func() { ours.Close() })
	if _, err := ours.Read(make([]byte, 1)); !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) {
		t.Errorf("a read on a socket that was closed: %v", err)
	}
}
