package switchd

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"volur/internal/input"
)

// The file has faults as the control socket takes them, so this tries their checks too.
func FuzzMemory(f *testing.F) {
	for _, fault := range []string{
		`"kind":"link","nodes":["agg1","core1"],"loss":0.1,"burst":3,"match":"dport=80"`, `"kind":"switch","nodes":["tor1"],"reboot":true,"for_ns":5000000`,
		`"kind":"route","nodes":["agg1","h16"],"corrupt":0.5,"after_ns":1000`, `"kind":"link","nodes":["tor1","agg1"],"flap_ns":100000000`,
	} {
		f.Add([]byte(`{"format_version":1,"last_fault_id":2,"faults":[{"id":2,"added":"2000-01-01T00:00:00Z",` + fault + `}]}`))
	}
	f.Add([]byte(`{"format_version":1,"shapes":{"1":{"rate_bps":1000000,"delay_ns":5000,"jitter_ns":100,"buffer_bytes":64000,"ecn_bytes":3000}}}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		path := filepath.Join(t.TempDir(), "memory.json")
		withRig(t, func(t *testing.T, r *rig) {
			r.memory.path = path
			if err := os.WriteFile(path, text, 0o600); err != nil {
				t.Fatal(err)
			}
			err := r.recall()
			if left, _ := os.ReadFile(path); err != nil && (!input.IsBad(err) || !bytes.Equal(left, text)) {
				t.Errorf("got %v, and the file has %q", err, left)
			}
			wait(100 * time.Millisecond)
		})
	})
}
