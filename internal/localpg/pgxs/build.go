package pgxs

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"github.com/pgsketch/pgsketch"
)

// Install builds the extension and copies its files to their places below root, which is "/" for
// the installation itself. It returns their paths. Each file is replaced by a rename, so a running
// server keeps the library that it has loaded.
func (in *Installation) Install(ctx context.Context, root string) ([]string, error) {
	scratch, err := os.MkdirTemp("", "pgsketch-build-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	staged, err := in.stage(ctx, scratch)
	if err != nil {
		return nil, err
	}
	var installed []string
	err = fs.WalkDir(os.DirFS(staged), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		target := filepath.Join(root, name)
		installed = append(installed, target)
		return CopyFile(target, filepath.Join(staged, name))
	})
	return installed, err
}

// stage returns a directory that holds the built files: one in the user's cache, named for all that
// went into it, or in scratch for a user without a cache.
func (in *Installation) stage(ctx context.Context, scratch string) (string, error) {
	cache, err := os.UserCacheDir()
	cache = filepath.Join(cache, "pgsketch")
	if err != nil || !ownDirectory(cache) {
		cache = scratch
	}
	key, err := in.buildKey()
	if err != nil {
		return "", err
	}
	staged := filepath.Join(cache, "extension-"+key)
	if exists(staged) {
		return staged, nil
	}

	lock, err := os.Open(cache)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	for errors.Is(syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK) {
		select {
		case <-ctx.Done():
			return "", ctx.Err()
		case <-time.After(100 * time.Millisecond):
		}
	}
	if exists(staged) {
		return staged, nil
	}
	partial := staged + ".partial"
	defer os.RemoveAll(partial)
	if err := in.build(ctx, filepath.Join(scratch, "source"), partial); err != nil {
		return "", err
	}
	return staged, os.Rename(partial, staged)
}

// ownDirectory creates dir and reports whether it is ours. Under sudo the home directory may be
// another user's, whose files root must not install.
func ownDirectory(dir string) bool {
	for existing := dir; ; existing = filepath.Dir(existing) {
		if info, err := os.Stat(existing); err == nil {
			return int(info.Sys().(*syscall.Stat_t).Uid) == os.Geteuid() && os.MkdirAll(dir, 0o700) == nil
		}
	}
}

func (in *Installation) buildKey() (string, error) {
	hash := sha256.New()
	fmt.Fprintln(hash, *in, runtime.GOARCH, os.Getenv("COPT"))
	source := pgsketch.ExtensionSource()
	err := fs.WalkDir(source, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := fs.ReadFile(source, name)
		fmt.Fprintf(hash, "%s %d\n%s", name, len(data), data)
		return err
	})
	return fmt.Sprintf("%x", hash.Sum(nil)[:12]), err
}

func (in *Installation) build(ctx context.Context, source, destination string) error {
	if err := in.checkTools(); err != nil {
		return err
	}
	if err := os.CopyFS(source, pgsketch.ExtensionSource()); err != nil {
		return err
	}
	// Bitcode would need clang, and JIT has nothing to inline from a planner hook.
	cmd := exec.CommandContext(ctx, "make", "-s", fmt.Sprintf("-j%d", runtime.NumCPU()), "-C", filepath.Join(source, "extension"),
		"install", "PG_CONFIG="+in.PGConfig, "DESTDIR="+destination, "with_llvm=no")
	cmd.Env = append(os.Environ(), "MAKEFLAGS=")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	if out, err := cmd.CombinedOutput(); err != nil {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		return fmt.Errorf("build the extension for %s: %w\n%s", in.Version, err, out)
	}
	return nil
}

// CopyFile replaces target by a copy of source that everyone can read, in one step.
func CopyFile(target, source string) error {
	info, err := os.Stat(source)
	if err != nil {
		return err
	}
	data, err := os.ReadFile(source)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(target), 0o755); err != nil {
		return err
	}
	partial := target + ".partial"
	defer os.Remove(partial)
	// A process forked while the file is open for writing would make it unfit to execute.
	syscall.ForkLock.RLock()
	err = os.WriteFile(partial, data, 0o600)
	syscall.ForkLock.RUnlock()
	if err != nil {
		return err
	}
	if err := os.Chmod(partial, info.Mode().Perm()); err != nil {
		return err
	}
	return os.Rename(partial, target)
}
