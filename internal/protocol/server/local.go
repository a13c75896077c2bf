package server

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// stream is what a connection needs of a net.Conn.
type stream interface {
	io.ReadWriteCloser
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

// localConn is a Unix socket on which a request wakes one thread. On a net.Conn it wakes four, which takes longer
// than a lookup by key:
//
//   - Go's poller also watches for room to write, so the backend wakes it by reading the answer. Here it watches
//     an epoll descriptor of our own instead, which reports only what we wait for.
//   - An ordinary system call wakes the runtime's monitor thread. Ours never block, so they are raw.
//
// Read and Write must not run at the same time.
type localConn struct {
	socket  int
	epoll   *os.File
	raw     syscall.RawConn // of epoll, which cannot be closed while one of its callbacks uses socket
	writeBy time.Time
}

// newLocalConn takes over a connection, unless it fails.
func newLocalConn(conn *net.UnixConn) (*localConn, error) {
	original, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	err = unix.SetNonblock(epoll, true) // which makes NewFile hand it to the poller
	c := &localConn{socket: -1, epoll: os.NewFile(uintptr(epoll), "epoll")}
	if err == nil {
		c.raw, err = c.epoll.SyscallConn()
	}
	if err == nil {
		closed := original.Control(func(fd uintptr) { c.socket, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
		err = errors.Join(closed, err)
	}
	if err == nil {
		err = c.watch(unix.EPOLL_CTL_ADD, unix.EPOLLIN)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	conn.Close()
	return c, nil
}

func (c *localConn) watch(op int, events uint32) (err error) {
	closed := c.raw.Control(func(epoll uintptr) { err = unix.EpollCtl(int(epoll), op, c.socket, &unix.EpollEvent{Events: events}) })
	return errors.Join(closed, err)
}

// try makes a call of recvfrom or sendto.
func (c *localConn) try(call uintptr, p []byte) (int, syscall.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(c.socket), uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

// transfer repeats a call until the socket is ready for it.
func (c *localConn) transfer(call uintptr, p []byte) (n int, err error) {
	var errno syscall.Errno
	err = c.raw.Read(func(uintptr) bool {
		n, errno = c.try(call, p)
		return errno != unix.EAGAIN
	})
	if err == nil && errno != 0 {
		err = errno
	}
	return n, err
}

func (c *localConn) Read(p []byte) (int, error) {
	n, err := c.transfer(unix.SYS_RECVFROM, p)
	if n == 0 && err == nil && len(p) > 0 {
		return 0, io.EOF
	}
	return n, err
}

func (c *localConn) Write(p []byte) (written int, err error) {
	// A failure shows again below.
	_ = c.raw.Control(func(uintptr) { written, _ = c.try(unix.SYS_SENDTO, p) })
	if written == len(p) {
		return written, nil
	}
	err = errors.Join(c.watch(unix.EPOLL_CTL_MOD, unix.EPOLLOUT), c.SetReadDeadline(c.writeBy))
	for n := 0; written < len(p) && err == nil; written += n {
		n, err = c.transfer(unix.SYS_SENDTO, p[written:])
	}
	return written, errors.Join(err, c.watch(unix.EPOLL_CTL_MOD, unix.EPOLLIN), c.SetReadDeadline(time.Time{}))
}

func (c *localConn) SetReadDeadline(t time.Time) error { return c.epoll.SetReadDeadline(t) }

func (c *localConn) SetWriteDeadline(t time.Time) error {
	c.writeBy = t
	return nil
}

// Close may be called at any time, and more than once.
func (c *localConn) Close() error {
	if err := c.epoll.Close(); err != nil {
		return err
	}
	return unix.Close(c.socket)
}
