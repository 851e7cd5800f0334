package service

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

const (
	versionsFormat = "volur-versions 1 %d\n"
	// versionsAtOnce are reserved with one write, so that an update seldom waits for the disk.
	versionsAtOnce = 1_000_000
)

// versions gives out numbers that no earlier run has. The file has the highest that may have been used.
type versions struct {
	path           string
	last, reserved uint64
}

func openVersions(path string) (*versions, error) {
	v := &versions{path: path}
	text, err := os.ReadFile(path)
	if err == nil {
		_, err = fmt.Sscanf(string(text), versionsFormat, &v.reserved)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("cannot tell from %s which versions were used: restore it, or remove it and restart every hostd: %w", path, err)
	}
	v.last = v.reserved
	return v, v.reserve()
}

func (v *versions) next() (uint64, error) {
	if v.last == v.reserved {
		if err := v.reserve(); err != nil {
			return 0, err
		}
	}
	v.last++
	return v.last, nil
}

func (v *versions) reserve() error {
	draft, err := os.OpenFile(v.path+".new", os.O_CREATE|os.O_TRUNC|os.O_WRONLY, 0o600)
	if err != nil {
		return fmt.Errorf("reserve versions: %w", err)
	}
	_, err = fmt.Fprintf(draft, versionsFormat, v.reserved+versionsAtOnce)
	err = errors.Join(err, draft.Sync(), draft.Close())
	if err == nil {
		err = os.Rename(draft.Name(), v.path)
	}
	if err == nil {
		err = syncFolder(filepath.Dir(v.path))
	}
	if err != nil {
		return fmt.Errorf("reserve versions: %w", err)
	}
	v.reserved += versionsAtOnce
	return nil
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
