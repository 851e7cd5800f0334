package hostd

import (
	"errors"
	"io/fs"

	"volur/hostd/control"
	"volur/internal/input"
	"volur/service/daemon"
)

const placementsVersion = 1

type placementsFile struct {
	FormatVersion int            `json:"format_version"`
	Placements    []control.Move `json:"placements"`
	Stitches      []control.Move `json:"stitches,omitempty"`
}

func (d *hostd) loadPlacements() error {
	var file placementsFile
	if err := daemon.Restore(d.config.Placements, placementsVersion, &file); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return input.Errorf("cannot read %s as placements (%v): remove it to forget them", d.config.Placements, err)
	}
	d.placements, d.stitches = file.Placements, file.Stitches
	return nil
}

func (d *hostd) savePlacements(placements []control.Move) error {
	return daemon.Save(d.config.Placements, placementsFile{placementsVersion, placements, d.stitches})
}
