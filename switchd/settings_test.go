package switchd

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"volur/internal/input"
)

// The file holds faults in the form that the control socket takes, so this fuzzes the checks on faults too.
func FuzzSettingsFile(f *testing.F) {
	const beforeFault = `{"format_version":1,"last_fault_id":2,"faults":[{"id":2,"added":"2000-01-01T00:00:00Z",`
	for _, fault := range []string{
		`"kind":"link","nodes":["agg1","core1"],"loss":0.1,"burst":3,"match":"dport=80"`,
		`"kind":"switch","nodes":["tor1"],"reboot":true,"for_ns":5000000`,
		`"kind":"route","nodes":["agg1","h16"],"corrupt":0.5,"after_ns":1000`,
		`"kind":"link","nodes":["tor1","agg1"],"flap_ns":100000000`,
		`"kind":"partition","nodes":["h1,tor2","*"],"one_way":true,"rate_bps":1000`,
		`"kind":"switch","nodes":["agg1"],"delay_ns":9000,"jitter_ns":10,"reorder":0.1,"duplicate":0.1,"rate_bps":9`,
		`"kind":"host","nodes":["h1"],"kill":true`,
	} {
		f.Add([]byte(beforeFault + fault + `}]}`))
	}
	const shape = `{"rate_bps":1000000,"delay_ns":5000,"jitter_ns":100,"buffer_bytes":64000,"ecn_bytes":3000}`
	f.Add([]byte(`{"format_version":1,"shapes":{"1":` + shape + `}}`))

	f.Fuzz(func(t *testing.T, text []byte) {
		path := filepath.Join(t.TempDir(), "memory.json")
		withTestFabric(t, func(t *testing.T, fabric *testFabric) {
			fabric.settings.path = path
			if err := os.WriteFile(path, text, 0o600); err != nil {
				t.Fatal(err)
			}

			err := fabric.restoreSettings()
			textAfter, _ := os.ReadFile(path)
			if err != nil && (!input.IsBad(err) || !bytes.Equal(textAfter, text)) {
				t.Errorf("got %v, and the file has %q", err, textAfter)
			}
			wait(100 * time.Millisecond) // The restored faults' timers fire.
		})
	})
}
