package store

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"volur/internal/input"
	"volur/testbed/lab/internal/naming"
)

// version1Record is the record of a part in format version 1, with the keys that this package adds to a description.
const version1Record = `{
  "format_version": 1, "name": "x", "topology": "tiny", "scale": 1, "wire": "memory", "balance": "ecmp", "workers": 1,
  "congestion": "", "supervised": true, "netns": "volur.x",
  "hosts": [{
    "name": "a", "ip": "10.0.1.2", "ip6": "fd10:1::2", "netns": "volur.x.a", "interface": "eth0", "switch": "s1",
    "hostd": true, "machine": "m1"
  }],
  "switches": [],
  "daemons": [{"pid": 7, "started": "99"}],
  "supervisor": {"pid": 8, "started": "100"},
  "spread": {
    "id": "0a0b0c0d",
    "logins": [{"name": "m1", "ssh": "me@pc1", "tag": "0a0b0c0d-0", "binary": "/var/lib/volur/x-0a0b0c0d-0"}],
    "placement": {"switches": [0], "hosts": [0]},
    "encapsulation": "gre", "keepalive_ns": 0, "key": 16777216
  },
  "part": "m1",
  "cleared": ["m1"]
}`

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// storeRecord makes an empty state folder, stores a record of the lab "x" in it, and returns the record's path.
func storeRecord(t *testing.T, text string) string {
	t.Helper()
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	must(t, CheckNewDistributed("x"))
	must(t, CreateDistributed("x"))
	path := filepath.Join(distributedFolder("x"), naming.RecordFile)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestAVersion1RecordIsSavedAsItWasLoaded(t *testing.T) {
	path := storeRecord(t, version1Record)
	r, err := LoadDistributed("x")
	must(t, err)
	must(t, r.Save())
	saved, err := os.ReadFile(path)
	must(t, err)

	var got, want any
	must(t, json.Unmarshal(saved, &got))
	must(t, json.Unmarshal([]byte(version1Record), &want))
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %s", saved)
	}
}

func TestARecordOfAnotherVersionIsRefused(t *testing.T) {
	storeRecord(t, `{"format_version": 2}`)
	if _, err := LoadDistributed("x"); err == nil || !strings.Contains(err.Error(), "format version 2") {
		t.Errorf("got %v", err)
	}
}

func TestADistributedLabIsKnownUntilItIsRemoved(t *testing.T) {
	storeRecord(t, version1Record)
	if !IsDistributed("x") || !slices.Contains(PublicLabs(), "x") || !input.IsBad(CheckNewDistributed("x")) {
		t.Error("the lab is not known")
	}
	if got := PublicNodeNames("x").Hosts; !slices.Equal(got, []string{"a"}) {
		t.Errorf("its hosts are %q", got)
	}

	if err := RemoveDistributed("."); !input.IsBad(err) || !IsDistributed("x") {
		t.Errorf("a bad name was not refused: %v", err)
	}
	must(t, RemoveDistributed("x"))
	if _, err := os.Stat(filepath.Dir(distributedFolder("x"))); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the state folder outlives its last lab: %v", err)
	}
}
