package hostd

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"

	"volur/internal/daemon"
	"volur/internal/hostd/control"
	"volur/internal/input"
)

const placementsVersion = 1

type placementsFile struct {
	FormatVersion int            `json:"format_version"`
	Placements    []control.Move `json:"placements"`
	Stitches      []control.Move `json:"stitches,omitempty"`
}

func (d *hostd) loadPlacements() error {
	text, err := os.ReadFile(d.config.Placements)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	var file placementsFile
	if err == nil {
		err = json.Unmarshal(text, &file)
	}
	if err != nil || file.FormatVersion != placementsVersion {
		return input.Errorf("cannot read %s as placements of format version %d: remove it to forget them", d.config.Placements, placementsVersion)
	}
	d.placements, d.stitches = file.Placements, file.Stitches
	return nil
}

func (d *hostd) savePlacements(placements []control.Move) error {
	return daemon.Save(d.config.Placements, placementsFile{placementsVersion, placements, d.stitches})
}
