package server

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// socketListener listens on a Unix socket that is open to one OS user besides ourselves.
type socketListener struct {
	*net.UnixListener
	path string
	file fs.FileInfo
}

func listenSocket(path string, uid uint32) (*socketListener, error) {
	if err := removeStale(path); err != nil {
		return nil, err
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false)
	l := &socketListener{UnixListener: listener, path: path}
	// Whoever connects before the permissions are set still meets the check of credentials.
	if l.file, err = os.Lstat(path); err == nil {
		err = restrict(path, uid)
	}
	if err != nil {
		l.Close()
		return nil, err
	}
	return l, nil
}

// makeDirectory creates a missing directory that the server can enter, whatever our umask.
func makeDirectory(directory string) error {
	if _, err := os.Stat(directory); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeDirectory(filepath.Dir(directory)); err != nil {
		return err
	}
	if err := os.Mkdir(directory, 0o755); err != nil {
		return err
	}
	return os.Chmod(directory, 0o755)
}

// removeStale removes the socket of a sidecar that was killed, and nothing else.
func removeStale(path string) error {
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if info.Mode().Type() != fs.ModeSocket {
		return errors.New("a file that is not a socket is in the way")
	}
	conn, err := net.DialTimeout("unix", path, time.Second)
	if err == nil {
		conn.Close()
		return errors.New("another process is listening there")
	}
	if !errors.Is(err, syscall.ECONNREFUSED) {
		return fmt.Errorf("cannot tell whether the socket is in use: %w", err)
	}
	return os.Remove(path)
}

// removed reports that the socket's file has vanished, as when a cleaner sweeps /tmp.
func (l *socketListener) removed() bool {
	_, err := os.Lstat(l.path)
	return errors.Is(err, fs.ErrNotExist)
}

// Close stops listening, and removes the file if it is still ours.
func (l *socketListener) Close() error {
	if now, err := os.Lstat(l.path); err == nil && os.SameFile(now, l.file) {
		_ = os.Remove(l.path) // the next start removes what is left
	}
	return l.UnixListener.Close()
}

// restrict lets uid connect, and nobody else but us. It follows no symbolic link, because we may be
// root in a directory that someone else can write.
func restrict(path string, uid uint32) error {
	fd, err := unix.Open(path, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	var stat unix.Stat_t
	if err := unix.Fstat(fd, &stat); err != nil {
		return err
	}
	if stat.Mode&unix.S_IFMT != unix.S_IFSOCK || stat.Nlink != 1 {
		return errors.New("the socket was replaced")
	}
	pinned := fmt.Sprintf("/proc/self/fd/%d", fd)
	if err := os.Chmod(pinned, 0o600); err != nil {
		return err
	}
	if stat.Uid == uid || os.Chown(pinned, int(uid), -1) == nil {
		return nil
	}
	if unix.Setxattr(pinned, "system.posix_acl_access", accessList(uid), 0) == nil {
		return nil
	}
	// This file system has no access lists, which leaves the check of credentials.
	return os.Chmod(pinned, 0o666)
}

// accessList is the kernel's form of the POSIX ACL user::rw,user:uid:rw,group::-,mask::rw,other::-.
func accessList(uid uint32) []byte {
	const (
		version                          = 2
		owner, user, group, mask, others = 0x01, 0x02, 0x04, 0x10, 0x20
		readWrite                        = 6
	)
	acl := []byte{version, 0, 0, 0}
	for _, entry := range [][2]byte{{owner, readWrite}, {user, readWrite}, {group, 0}, {mask, readWrite}, {others, 0}} {
		// The kernel reads the id of a named user's entry only.
		acl = append(acl, entry[0], 0, entry[1], 0, byte(uid), byte(uid>>8), byte(uid>>16), byte(uid>>24))
	}
	return acl
}

// peerUID returns the OS user at the other end.
func peerUID(conn *net.UnixConn) (uint32, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var (
		credentials *unix.Ucred
		askErr      error
	)
	err = raw.Control(func(fd uintptr) {
		credentials, askErr = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED)
	})
	if err = errors.Join(err, askErr); err != nil {
		return 0, err
	}
	return credentials.Uid, nil
}
