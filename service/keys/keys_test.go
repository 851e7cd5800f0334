package keys

import (
	"os"
	"strings"
	"testing"

	"volur/internal/input"
)

func TestAKeyMustBePrivateAndHasOneRoleAndAPlainName(t *testing.T) {
	folder := t.TempDir()
	path, err := Enrol(folder, "a", Host, nil)
	if _, loadErr := Load(path, Host); err != nil || loadErr != nil {
		t.Fatal(err, loadErr)
	}
	checkRefused := func(want string, err error) {
		if !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}

	_, err = Load(path, Service)
	checkRefused("not the key of a service", err)

	for name, want := range map[string]string{"a": "exists", "../b": "plain name", "authority": "plain name"} {
		_, err = Enrol(folder, name, Host, nil)
		checkRefused(want, err)
	}

	_ = os.Chmod(path, 0o640)
	_, err = Load(path, Host)
	checkRefused("chmod 600", err)
}
