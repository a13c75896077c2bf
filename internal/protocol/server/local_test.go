package server

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

func localPair(t *testing.T) (local *localConn, peer net.Conn) {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: newSite(t).Address})
	must(t, err)
	defer listener.Close()
	peer, err = net.Dial("unix", listener.Addr().String())
	must(t, err)
	accepted, err := listener.AcceptUnix()
	must(t, err)
	local, err = newLocalConn(accepted)
	must(t, err)
	t.Cleanup(func() {
		local.Close()
		peer.Close()
	})
	return local, peer
}

func TestALocalConnectionEchoesAnySize(t *testing.T) {
	local, peer := localPair(t)
	sizes := []int{1, 4 << 20, 300, 1 << 20, 1}
	echoed := make(chan error, 1)
	go func() {
		var err error
		for _, size := range sizes {
			message := make([]byte, size)
			_, readErr := io.ReadFull(local, message)
			_, writeErr := local.Write(message)
			err = errors.Join(err, readErr, writeErr)
		}
		echoed <- err
	}()
	for _, size := range sizes {
		sent, got := bytes.Repeat([]byte("pgsketch!"), size)[:size], make([]byte, size)
		_, err := peer.Write(sent)
		must(t, err)
		_, err = io.ReadFull(peer, got)
		must(t, err)
		if !bytes.Equal(got, sent) {
			t.Fatalf("%d bytes came back changed", size)
		}
	}
	must(t, <-echoed)
	peer.Close()
	if _, err := local.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("reading after a hang-up gave %v", err)
	}
	if _, err := local.Write([]byte{1}); err == nil {
		t.Error("writing after a hang-up succeeded")
	}
}

func TestEveryWaitOfALocalConnectionEnds(t *testing.T) {
	local, _ := localPair(t)
	must(t, local.SetWriteDeadline(time.Now().Add(10*time.Millisecond)))
	if _, err := local.Write(make([]byte, 4<<20)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("writing to a peer that does not read gave %v", err)
	}
	must(t, local.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
	if _, err := local.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("reading from a silent peer gave %v", err)
	}
	must(t, local.SetReadDeadline(time.Time{}))
	time.AfterFunc(10*time.Millisecond, func() { local.Close() })
	if _, err := local.Read(make([]byte, 1)); err == nil {
		t.Error("a read outlasted Close")
	}
}
