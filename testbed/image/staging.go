package image

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Whoever changes an image in the cache does so in the image's staging folder, and holds a lock on that folder. The
// kernel drops the lock of a process that dies, so a staging folder without a lock is rubbish.
const stagingSuffix = ".partial"

// build makes the folder target, which belongs to an image, unless it exists. It has fill write the folder's contents.
func (c cache) build(ctx context.Context, digest, target string, fill func(folder string) error) error {
	if exists(target) {
		return nil
	}
	return c.withStaging(ctx, digest, func(staging *os.File) error {
		// Another process may have done the work while this one waited.
		if exists(target) {
			return nil
		}
		folder, err := os.MkdirTemp(staging.Name(), "")
		if err != nil {
			return err
		}
		if err := fill(folder); err != nil {
			return err
		}
		// After a power cut, the rename must not have reached the disk before the files.
		if err := unix.Syncfs(int(staging.Fd())); err != nil {
			return os.NewSyscallError("syncfs", err)
		}
		return os.Rename(folder, target)
	})
}

// withStaging waits for the lock on an image's staging folder, calls do, and removes the folder.
func (c cache) withStaging(ctx context.Context, digest string, do func(staging *os.File) error) error {
	const pollInterval = 20 * time.Millisecond
	if err := c.create(); err != nil {
		return err
	}
	c.sweep()
	path := c.path(digest) + stagingSuffix
	for {
		if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
		staging, err := tryLock(path)
		if err != nil {
			return err
		}
		if staging != nil {
			return errors.Join(do(staging), os.RemoveAll(path), staging.Close())
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pollInterval):
		}
	}
}

// tryLock opens and locks a folder. It returns nil if the folder is locked by another, or has been removed.
func tryLock(path string) (*os.File, error) {
	folder, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	err = unix.Flock(int(folder.Fd()), unix.LOCK_EX|unix.LOCK_NB)
	if err == nil && isStillAt(folder, path) {
		return folder, nil
	}
	_ = folder.Close()
	if errors.Is(err, unix.EWOULDBLOCK) {
		return nil, nil
	}
	return nil, os.NewSyscallError("flock", err)
}

func isStillAt(file *os.File, path string) bool {
	opened, openedErr := file.Stat()
	named, namedErr := os.Stat(path)
	return openedErr == nil && namedErr == nil && os.SameFile(opened, named)
}

// sweep removes what killed processes have left. Whatever it fails to remove does no harm, and is tried again.
func (c cache) sweep() {
	entries, _ := os.ReadDir(string(c))
	for _, entry := range entries {
		if !strings.HasSuffix(entry.Name(), stagingSuffix) {
			continue
		}
		path := filepath.Join(string(c), entry.Name())
		if staging, _ := tryLock(path); staging != nil {
			_ = os.RemoveAll(path)
			_ = staging.Close()
		}
	}
}
