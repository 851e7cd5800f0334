package daemon

import (
	"encoding/json"
	"fmt"
	"os"
)

// Save replaces a file with a value as JSON. A daemon that is killed meanwhile leaves the old one whole.
func Save(path string, value any) error {
	text, err := json.Marshal(value)
	if err == nil {
		err = os.WriteFile(path+".new", text, 0o600)
	}
	if err == nil {
		err = os.Rename(path+".new", path)
	}
	return err
}

// Restore reads what Save wrote, if its "format_version" is the given one.
func Restore(path string, version int, value any) error {
	var head struct {
		FormatVersion int `json:"format_version"`
	}
	text, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(text, &head)
	}
	if err != nil {
		return err
	} else if head.FormatVersion != version {
		return fmt.Errorf("it has format version %d, and this Volur reads %d", head.FormatVersion, version)
	}
	return json.Unmarshal(text, value)
}
