package daemon

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestAFileIsRestoredOnlyAsItsOwnFormatVersion(t *testing.T) {
	path := filepath.Join(t.TempDir(), "memory.json")
	if err := Save(path, map[string]int{"format_version": 2, "kept": 7}); err != nil {
		t.Fatal(err)
	}

	var got map[string]int
	err := Restore(path, 1, &got)
	if err == nil || !strings.Contains(err.Error(), "format version 2") || got != nil {
		t.Errorf("as version 1, got %v, %v", got, err)
	}
	if err := Restore(path, 2, &got); err != nil || got["kept"] != 7 {
		t.Errorf("got %v, %v", got, err)
	}
}
