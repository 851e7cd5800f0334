package keys

import (
	"os"
	"strings"
	"testing"

	"volur/internal/input"
)

func TestAKeyIsItsOwnersAloneAndForOneRole(t *testing.T) {
	folder := t.TempDir()
	path, err := Enrol(folder, "a", Host, nil)
	if _, loadErr := Load(path, Host); err != nil || loadErr != nil {
		t.Fatal(err, loadErr)
	}
	refused := func(want string, err error) {
		if !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	_, err = Load(path, Service)
	refused("not the key of a service", err)
	for name, want := range map[string]string{"a": "exists", "../b": "plain name", "authority": "plain name"} {
		_, err = Enrol(folder, name, Host, nil)
		refused(want, err)
	}
	_ = os.Chmod(path, 0o640)
	_, err = Load(path, Host)
	refused("chmod 600", err)
}
