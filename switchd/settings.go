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

const settingsFormatVersion = 1

// A settingsFile keeps the operator's faults and link settings, so that they outlive a restart of switchd.
// The config's key "memory" names it.
type settingsFile struct {
	// path is "" if nothing is to be saved.
	path  string
	mutex sync.Mutex
}

// savedSettings is the content of a settingsFile.
type savedSettings struct {
	FormatVersion int          `json:"format_version"`
	LastFaultID   int          `json:"last_fault_id"`
	Faults        []savedFault `json:"faults"`
	// Shapes has the shapes that the operator has set, by the index of their link direction.
	Shapes map[int]graph.Shape `json:"shapes"`
	// EndedFaults has the history of faults.
	EndedFaults []control.FaultStatus `json:"ended_faults,omitzero"`
}

type savedFault struct {
	ID int `json:"id"`
	control.Fault
	Added time.Time `json:"added"`
}

// saveSettings writes the settings file, and is called after each change. A fault that ends by itself needs no call,
// since its saved times say when it ends.
func (f *fabric) saveSettings() {
	file := &f.settings
	if file.path == "" {
		return
	}
	file.mutex.Lock()
	defer file.mutex.Unlock()

	if err := daemon.Save(file.path, f.currentSettings()); err != nil {
		slog.Warn("faults and link settings would not outlive a restart", "error", err)
	}
}

func (f *fabric) currentSettings() savedSettings {
	saved := savedSettings{FormatVersion: settingsFormatVersion, Shapes: f.links.save()}
	f.faults.save(&saved)
	return saved
}

func (f *fabric) applySettings(saved savedSettings) error {
	return errors.Join(f.links.restore(saved.Shapes), f.faults.restore(saved))
}

// savingSettings wraps a handler that changes faults or links, so that the settings are saved after each call.
func savingSettings[In, Out any](f *fabric, handler func(In) (Out, error)) func(In) (Out, error) {
	return func(in In) (Out, error) {
		defer f.saveSettings()
		return handler(in)
	}
}

// restoreSettings applies the settings that an earlier switchd saved, if any. It is called before any frame moves.
func (f *fabric) restoreSettings() error {
	defer f.saveSettings()

	var saved savedSettings
	path := f.settings.path
	err := daemon.Restore(path, settingsFormatVersion, &saved)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil {
		err = f.applySettings(saved)
	}
	if err != nil {
		f.settings.path = "" // A file that cannot be read is not overwritten.
		return input.Errorf("cannot read %s as this topology's faults and link settings (%v): "+
			"remove it to forget them", path, err)
	}
	f.accounting.isAfterRestart = true
	return nil
}
