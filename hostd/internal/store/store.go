// Package store keeps the operator's placements and stitches in a file, so that they outlast a restart of hostd.
package store

import (
	"errors"
	"io/fs"
	"sync"

	"volur/hostd/control"
	"volur/internal/input"
	"volur/service/daemon"
)

const formatVersion = 1

// contents is the file's JSON.
type contents struct {
	FormatVersion int            `json:"format_version"`
	Placements    []control.Move `json:"placements"`
	Stitches      []control.Move `json:"stitches,omitempty"`
}

// A File is the one file that holds both the placements and the stitches.
//
// Any goroutine may call it. It has its own lock, and calls no other component while it holds it. The lists that it
// takes and returns must not be changed in place.
type File struct {
	path string

	mutex    sync.Mutex
	contents contents
}

// Open reads the file at a path. A file that does not exist counts as empty.
func Open(path string) (*File, error) {
	f := &File{path: path, contents: contents{FormatVersion: formatVersion}}
	err := daemon.Restore(path, formatVersion, &f.contents)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, input.Errorf("cannot read %s as placements (%v): remove it to forget them", path, err)
	}
	return f, nil
}

// Placements returns the placements that were last read or saved.
func (f *File) Placements() []control.Move {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return f.contents.Placements
}

// Stitches returns the stitches that were last read or saved.
func (f *File) Stitches() []control.Move {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return f.contents.Stitches
}

// SavePlacements replaces the placements and writes the file. If that fails, the next write still includes them.
func (f *File) SavePlacements(placements []control.Move) error {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.contents.Placements = placements
	return daemon.Save(f.path, f.contents)
}

// SaveStitches replaces the stitches and writes the file. If that fails, the next write still includes them.
func (f *File) SaveStitches(stitches []control.Move) error {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.contents.Stitches = stitches
	return daemon.Save(f.path, f.contents)
}
