package switchd

import (
	"errors"
	"io/fs"
	"log/slog"
	"sync"
	"time"

	"volur/internal/input"
	"volur/service/daemon"
	"volur/switchd/control"
	"volur/topo/graph"
)

const memoryVersion = 1

// A memory keeps what the operator has set in a file, for a switchd that starts again.
type memory struct {
	path  string // "" for none
	mutex sync.Mutex
}

type memoryFile struct {
	FormatVersion int               `json:"format_version"`
	LastFaultID   int               `json:"last_fault_id"`
	Faults        []rememberedFault `json:"faults"`
	// Shapes is by the index of a direction.
	Shapes map[int]graph.Shape `json:"shapes"`
}

type rememberedFault struct {
	ID int `json:"id"`
	control.Fault
	Added time.Time `json:"added"`
}

// remember comes after each change. A fault's end needs none, as its times say when that is.
func (f *fabric) remember() {
	m := &f.memory
	if m.path == "" {
		return
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	file := memoryFile{FormatVersion: memoryVersion, Shapes: f.links.changes()}
	file.LastFaultID, file.Faults = f.faults.toRemember()
	if err := daemon.Save(m.path, file); err != nil {
		slog.Warn("faults and link settings would not outlive a restart", "error", err)
	}
}

// remembering is for a handler that changes something.
func remembering[In, Out any](f *fabric, change func(In) (Out, error)) func(In) (Out, error) {
	return func(in In) (Out, error) {
		defer f.remember()
		return change(in)
	}
}

// recall takes up where an earlier switchd ended, before any frame moves.
func (f *fabric) recall() error {
	defer f.remember()
	var file memoryFile
	err := daemon.Restore(f.memory.path, memoryVersion, &file)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err == nil {
		err = errors.Join(f.links.restore(file.Shapes), f.faults.restore(file.LastFaultID, file.Faults))
	}
	if err != nil {
		path := f.memory.path
		f.memory.path = "" // it stays as it is
		return input.Errorf("cannot read %s as this topology's faults and link settings (%v): remove it to forget them", path, err)
	}
	f.books.isAfterRestart = true
	return nil
}
