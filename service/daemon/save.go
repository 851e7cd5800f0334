package daemon

import (
	"encoding/json"
	"fmt"
	"os"
)

// Save writes a value to a file as JSON. It replaces the file atomically, so a daemon that is killed meanwhile leaves
// the old file intact.
func Save(path string, value any) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	temporary := path + ".new"
	if err := os.WriteFile(temporary, text, 0o600); err != nil {
		return err
	}
	return os.Rename(temporary, path)
}

// Restore reads a file that Save wrote into value. It fails unless the file's "format_version" is the given version.
func Restore(path string, version int, value any) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}

	var header struct {
		FormatVersion int `json:"format_version"`
	}
	if err := json.Unmarshal(text, &header); err != nil {
		return err
	}
	if header.FormatVersion != version {
		return fmt.Errorf("it has format version %d, and this Volur reads %d", header.FormatVersion, version)
	}
	return json.Unmarshal(text, value)
}
