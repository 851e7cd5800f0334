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
	// maxVersion bounds the version that a host may claim to hold, so that the numbers after it cannot overflow.
	maxVersion = 1 << 62
)

// A versionShare is the version numbers that one service may use. A service and its standbys take turns at blocks of
// versionsPerWrite numbers, so a number means the same state wherever a host has got it.
type versionShare struct {
	// rank is 0 for the service, and counts its standbys from 1.
	rank     uint64
	services uint64
}

func (s versionShare) has(version uint64) bool {
	return (version-1)/versionsPerWrite%s.services == s.rank
}

// nextBlock returns the number just before the share's first whole block after a version.
func (s versionShare) nextBlock(version uint64) uint64 {
	if s.services == 1 {
		return version
	}
	block := (version + versionsPerWrite - 1) / versionsPerWrite
	block += (s.rank + s.services - block%s.services) % s.services
	return block * versionsPerWrite
}

// A versionCounter gives out version numbers that no earlier run of the service has used. It reserves each number in a
// file before it gives the number out.
type versionCounter struct {
	path  string
	share versionShare
	// last is the last version given out.
	last uint64
	// reserved is the number in the file: the highest version that may have been used.
	reserved uint64
}

// openVersionCounter continues after all the versions that a file has reserved. It creates the file if there is none.
func openVersionCounter(path string, share versionShare) (*versionCounter, error) {
	v := &versionCounter{path: path, share: share}
	text, err := os.ReadFile(path)
	if err == nil {
		_, err = fmt.Sscanf(string(text), versionsFormat, &v.reserved)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		const advice = "restore it, or remove it and restart every hostd"
		return nil, fmt.Errorf("cannot tell from %s which versions were used: %s: %w", path, advice, err)
	}
	return v, v.reserveAfter(v.reserved)
}

func (v *versionCounter) next() (uint64, error) {
	if v.last == v.reserved {
		if err := v.reserveAfter(v.reserved); err != nil {
			return 0, err
		}
	}
	v.last++
	return v.last, nil
}

// skipPast makes the next version later than one that another service has given out.
func (v *versionCounter) skipPast(version uint64) error {
	switch {
	case version <= v.last:
		return nil
	case version > maxVersion:
		return fmt.Errorf("no service has given out version %d", version)
	}
	return v.reserveAfter(max(version, v.reserved))
}

// reserveAfter reserves the share's next block after a version, and continues there.
func (v *versionCounter) reserveAfter(version uint64) error {
	start := v.share.nextBlock(version)
	if err := replaceDurably(v.path, fmt.Sprintf(versionsFormat, start+versionsPerWrite)); err != nil {
		return fmt.Errorf("reserve versions: %w", err)
	}
	v.last = start
	v.reserved = start + versionsPerWrite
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
