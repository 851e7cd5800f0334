package daemon

import (
	"encoding/json"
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
