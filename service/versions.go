package service

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

const (
	// versionsFormat is the whole content of the versions file. The number is the highest version reserved.
	versionsFormat = "volur-versions 1 %d\n"
	// versionsPerWrite is how many versions are reserved at a time, so that an update seldom waits for the disk.
	versionsPerWrite = 1_000_000
)

// A versionCounter gives out version numbers that no earlier run of the service has used. It reserves each number in a
// file before it gives the number out.
type versionCounter struct {
	path string
	// last is the last version given out.
	last uint64
	// reserved is the number in the file: the highest version that may have been used.
	reserved uint64
}

// openVersionCounter continues after all the versions that a file has reserved. It creates the file if there is none.
func openVersionCounter(path string) (*versionCounter, error) {
	v := &versionCounter{path: path}
	text, err := os.ReadFile(path)
	if err == nil {
		_, err = fmt.Sscanf(string(text), versionsFormat, &v.reserved)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		const advice = "restore it, or remove it and restart every hostd"
		return nil, fmt.Errorf("cannot tell from %s which versions were used: %s: %w", path, advice, err)
	}
	v.last = v.reserved
	return v, v.reserve()
}

func (v *versionCounter) next() (uint64, error) {
	if v.last == v.reserved {
		if err := v.reserve(); err != nil {
			return 0, err
		}
	}
	v.last++
	return v.last, nil
}

func (v *versionCounter) reserve() error {
	text := fmt.Sprintf(versionsFormat, v.reserved+versionsPerWrite)
	if err := replaceDurably(v.path, text); err != nil {
		return fmt.Errorf("reserve versions: %w", err)
	}
	v.reserved += versionsPerWrite
	return nil
}

// replaceDurably replaces a file atomically, and returns once the new content would survive a power failure.
func replaceDurably(path, text string) error {
	temporary, err := os.OpenFile(path+".new", os.O_CREATE|os.O_TRUNC|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	_, err = temporary.WriteString(text)
	if err := errors.Join(err, temporary.Sync(), temporary.Close()); err != nil {
		return err
	}
	if err := os.Rename(temporary.Name(), path); err != nil {
		return err
	}
	return syncFolder(filepath.Dir(path))
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
