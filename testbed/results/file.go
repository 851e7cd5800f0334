package results

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"

	"volur/internal/input"
)

// draftSuffix ends the name of a file or a run's folder while it is being written. A rename then removes it.
const draftSuffix = ".partial"

// WriteFile calls write to produce a file's contents, and replaces the file either whole or not at all.
func WriteFile(path string, write func(io.Writer) error) error {
	draft, err := os.Create(path + draftSuffix)
	if err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	writeErr := write(draft)
	syncErr := draft.Sync()
	closeErr := draft.Close()
	if err := cmp.Or(writeErr, syncErr, closeErr); err != nil {
		_ = os.Remove(draft.Name()) // the first error is the one to report
		return fmt.Errorf("write %s: %w", path, err)
	}
	return os.Rename(draft.Name(), path)
}

func writeJSON(path string, value any) error {
	return WriteFile(path, func(w io.Writer) error {
		encoder := json.NewEncoder(w)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return encoder.Encode(value)
	})
}

func readJSON(path string, into any) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	return decodeJSON(path, data, into)
}

// decodeJSON decodes the contents of a file. It checks the format version first, so that a file from a later
// release is not called damaged.
func decodeJSON(path string, data []byte, into any) error {
	var header struct {
		Version int `json:"format_version"`
	}
	if err := json.Unmarshal(data, &header); err != nil {
		return input.Errorf("%s is damaged (%w)", path, err)
	}
	if header.Version != Version {
		return input.Errorf("%s has format version %d, but this volur reads version %d", path, header.Version, Version)
	}
	if err := json.Unmarshal(data, into); err != nil {
		return input.Errorf("%s is damaged (%w)", path, err)
	}
	return nil
}
