package replication

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sys/unix"
)

const (
	// A reader that has emptied the socket naps for about as long as this many bytes take to arrive. A Unix
	// socket is full at about 200 KiB of COPY's messages, and at 25 KiB of a stream's small ones.
	streamNapBytes = 8 << 10
	copyNapBytes   = 144 << 10
	minNap         = 50 * time.Microsecond
	maxNap         = 8 * time.Millisecond
	// Go's timers are cheaper than a system call that blocks, but take a millisecond at least.
	timerNap = 700 * time.Microsecond

	socketBuffer = 256 << 10
	// deadlineCheck is how soon a wait notices that its deadline was moved.
	deadlineCheck = 100 * time.Millisecond
)

// socket is a connection for reading in bulk, outside Go's poller.
//
// A WAL sender writes each message by itself. While anyone polls the socket each write wakes a thread, which
// costs the server more than decoding does. So the reader naps and lets messages gather.
type socket struct {
	net.Conn // closed, and kept for its addresses

	file *os.File
	raw  syscall.RawConn
	in   *bufio.Reader

	readDeadline, writeDeadline atomic.Pointer[time.Time]
	// emptied means that the last read took all there was, and that nothing has been asked since.
	emptied atomic.Bool

	napBytes int
	gained   int // bytes since the last nap
	nap      time.Duration
}

// napping returns a dialer of sockets. It passes on a connection that has no descriptor.
func napping(dial pgconn.DialFunc, napBytes int) pgconn.DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		polled, ok := conn.(syscall.Conn)
		if err != nil || !ok {
			return conn, err
		}
		defer conn.Close()
		s := &socket{Conn: conn, napBytes: napBytes}
		if s.file, err = duplicate(polled); err != nil {
			return nil, err
		}
		s.in = bufio.NewReaderSize(readerFunc(s.receive), socketBuffer)
		s.raw, err = s.file.SyscallConn()
		return s, errors.Join(err, s.SetDeadline(time.Time{}))
	}
}

// duplicate returns a file that the poller does not know, since it blocked when it was opened.
func duplicate(conn syscall.Conn) (file *os.File, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	controlErr := raw.Control(func(own uintptr) {
		var fd int
		if fd, err = unix.FcntlInt(own, unix.F_DUPFD_CLOEXEC, 0); err != nil {
			return
		}
		err = unix.SetNonblock(fd, false)
		file = os.NewFile(uintptr(fd), "socket")
		err = errors.Join(err, unix.SetNonblock(fd, true))
	})
	return file, errors.Join(controlErr, err)
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (s *socket) Read(p []byte) (int, error) { return s.in.Read(p) }

func (s *socket) receive(p []byte) (int, error) {
	if s.emptied.Load() {
		s.rest()
	}
	began := time.Now()
	n, err := s.transfer("read", unix.POLLIN, &s.readDeadline, func(fd int) (int, error) { return readNow(fd, p) })
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	// After a silence the naps start short, so that a lone transaction is not kept waiting.
	if time.Since(began) > maxNap {
		s.nap = min(s.nap, timerNap/2)
	}
	s.gained += n
	s.emptied.Store(n < len(p))
	return n, err
}

// readNow is for a descriptor that never blocks. An ordinary system call would wake the runtime's monitor thread,
// which then looks in every 20 µs until the batch has been applied.
func readNow(fd int, p []byte) (int, error) {
	n, _, errno := unix.RawSyscall(unix.SYS_READ, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func (s *socket) rest() {
	wanted := s.nap * time.Duration(s.napBytes) / time.Duration(s.gained+1)
	s.nap, s.gained = max(min(wanted, 2*s.nap, maxNap), minNap), 0
	if s.nap >= timerNap {
		time.Sleep(s.nap)
		return
	}
	timeout := unix.NsecToTimeval(s.nap.Nanoseconds())
	_, _ = unix.Select(0, nil, nil, nil, &timeout) // an interrupted nap is just a short one
}

func (s *socket) Write(p []byte) (written int, err error) {
	s.emptied.Store(false)
	for n := 0; written < len(p) && err == nil; written += n {
		n, err = s.transfer("write", unix.POLLOUT, &s.writeDeadline, func(fd int) (int, error) { return unix.Write(fd, p[written:]) })
	}
	return written, err
}

// transfer repeats a system call until the socket is ready for it. Its errors are those of a net.Conn.
func (s *socket) transfer(op string, event int16, deadline *atomic.Pointer[time.Time], call func(fd int) (int, error)) (n int, err error) {
	for err = unix.EAGAIN; errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR); {
		wait := deadlineCheck
		if at := *deadline.Load(); !at.IsZero() {
			wait = min(wait, time.Until(at))
		}
		if wait <= 0 {
			err = os.ErrDeadlineExceeded
		} else if s.raw.Control(func(fd uintptr) {
			if n, err = call(int(fd)); errors.Is(err, unix.EAGAIN) {
				_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: event}}, int(wait.Milliseconds())+1)
			}
		}) != nil {
			err = net.ErrClosed
		}
	}
	if err != nil {
		return 0, &net.OpError{Op: op, Net: s.RemoteAddr().Network(), Addr: s.RemoteAddr(), Err: err}
	}
	return n, nil
}

func (s *socket) Close() error {
	// Closing alone would not end a wait.
	_ = s.raw.Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), unix.SHUT_RDWR) })
	return s.file.Close()
}

func (s *socket) SetDeadline(t time.Time) error {
	return errors.Join(s.SetReadDeadline(t), s.SetWriteDeadline(t))
}

func (s *socket) SetReadDeadline(t time.Time) error {
	s.readDeadline.Store(&t)
	return nil
}

func (s *socket) SetWriteDeadline(t time.Time) error {
	s.writeDeadline.Store(&t)
	return nil
}
