package cluster

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/pgsketch/pgsketch/internal/localpg/pgxs"
)

const (
	dirPattern = "pgsketch-cluster-*"
	// claimName is a file that stays locked for as long as the cluster's creator lives.
	claimName = "claim"
	// maxSocketDir leaves room for a socket's name in the 107 bytes of its address.
	maxSocketDir = 75
)

// DataDir returns the data directory.
func (c *Cluster) DataDir() string { return filepath.Join(c.Dir, "data") }

// SocketDir returns the directory of the server's socket. Only the server's user and root can enter
// it, so it also suits a sidecar's socket.
func (c *Cluster) SocketDir() string { return filepath.Join(c.Dir, "run") }

// Prefix returns the root of the private installation, which mirrors the system's paths below it.
func (c *Cluster) Prefix() string { return filepath.Join(c.Dir, "prefix") }

func (c *Cluster) logPath() string { return filepath.Join(c.Dir, "server.log") }

// Log returns all that the server has logged.
func (c *Cluster) Log() string {
	data, _ := os.ReadFile(c.logPath())
	return string(data)
}

// WriteFile writes a file in Dir that only the server's user can read, and returns its path.
func (c *Cluster) WriteFile(name string, data []byte) (string, error) {
	path := filepath.Join(c.Dir, name)
	if err := os.WriteFile(path, data, 0o600); err != nil {
		return "", err
	}
	return path, c.giveToOwner(path)
}

func (c *Cluster) giveToOwner(path string) error {
	if c.owner == nil {
		return nil
	}
	return os.Chown(path, int(c.owner.Uid), int(c.owner.Gid))
}

func (c *Cluster) makeDirectories() (err error) {
	if os.Geteuid() == 0 {
		if c.owner, err = unprivilegedUser(); err != nil {
			return err
		}
	}
	base := temporaryBase(c.owner != nil)
	removeAbandoned(base)
	if c.Dir, err = os.MkdirTemp(base, dirPattern); err != nil {
		return err
	}
	if err := c.stakeClaim(); err != nil {
		return err
	}
	for _, dir := range []string{c.DataDir(), c.SocketDir()} {
		if err := os.Mkdir(dir, 0o700); err != nil {
			return err
		}
		if err := c.giveToOwner(dir); err != nil {
			return err
		}
	}
	return os.Chmod(c.Dir, 0o711)
}

// stakeClaim locks the file before giving it its name, so that it is never seen unlocked.
func (c *Cluster) stakeClaim() (err error) {
	if c.claim, err = os.CreateTemp(c.Dir, ""); err != nil {
		return err
	}
	if err := syscall.Flock(int(c.claim.Fd()), syscall.LOCK_EX); err != nil {
		return err
	}
	return os.Rename(c.claim.Name(), filepath.Join(c.Dir, claimName))
}

// removeAbandoned removes this user's clusters whose creators were killed before they could.
func removeAbandoned(base string) {
	dirs, _ := filepath.Glob(filepath.Join(base, dirPattern))
	for _, dir := range dirs {
		info, err := os.Lstat(dir)
		if err != nil || !info.IsDir() || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() {
			continue
		}
		if claim, err := os.Open(filepath.Join(dir, claimName)); err == nil {
			if syscall.Flock(int(claim.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil {
				os.RemoveAll(dir)
			}
			claim.Close()
		}
	}
}

// temporaryBase returns $TMPDIR, unless it is too long for a socket or closed to the server's user.
func temporaryBase(otherUser bool) string {
	base, err := filepath.Abs(os.TempDir())
	if err != nil || len(base)+len("/pgsketch-cluster-0123456789/run") > maxSocketDir {
		return "/tmp"
	}
	for dir := base; otherUser && dir != "/"; dir = filepath.Dir(dir) {
		if info, err := os.Stat(dir); err == nil && info.Mode()&0o001 == 0 {
			return "/tmp"
		}
	}
	return base
}

func unprivilegedUser() (*syscall.Credential, error) {
	account, err := user.Lookup("nobody")
	if err != nil {
		return nil, fmt.Errorf("PostgreSQL does not run as root, and there is no user to run it as: %w", err)
	}
	uid, _ := strconv.ParseUint(account.Uid, 10, 32)
	gid, _ := strconv.ParseUint(account.Gid, 10, 32)
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, nil
}

// makePrefix relocates the server. It finds its libraries and shared files relative to its own
// executable, after resolving links, so that one file is copied and the rest are linked.
func (c *Cluster) makePrefix(ctx context.Context, withExtension bool) error {
	in := c.Installation
	if err := pgxs.CopyFile(filepath.Join(c.Prefix(), in.Program("postgres")), in.Program("postgres")); err != nil {
		return fmt.Errorf("copy the server of %s: %w", in.Version, err)
	}
	for _, dir := range []string{filepath.Join(in.ShareDir, "extension"), in.ShareDir, in.LibDir} {
		if err := linkEntries(filepath.Join(c.Prefix(), dir), dir); err != nil {
			return err
		}
	}
	if withExtension {
		if _, err := in.Install(ctx, c.Prefix()); err != nil {
			return err
		}
	}
	// A strict umask would shut the server's user out.
	return filepath.WalkDir(c.Prefix(), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() {
			return err
		}
		return os.Chmod(path, 0o755)
	})
}

// linkEntries links what source has and target lacks, except a pgsketch that the system has installed.
func linkEntries(target, source string) error {
	entries, err := os.ReadDir(source)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(target, 0o755); err != nil {
		return err
	}
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), "pgsketch") || entry.Name() == "bitcode" {
			continue
		}
		if err := os.Symlink(filepath.Join(source, entry.Name()), filepath.Join(target, entry.Name())); err != nil && !os.IsExist(err) {
			return err
		}
	}
	return nil
}
