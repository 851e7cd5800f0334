package agent

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"volur/internal/input"
	"volur/service/daemon"
	"volur/topo/format"
	"volur/topo/forward"
	"volur/topo/graph"
)

func TestEachHashSettingIsPredictableOrHasAReason(t *testing.T) {
	for settings, want := range map[hashSettings]string{
		{policy: "3", fields: "55", seed: "7", useNeighbours: "0"}:   "",
		{policy: "0", fields: "7", seed: "7", useNeighbours: "0"}:    "",
		{policy: "3", fields: "55", seed: "", useNeighbours: "0"}:    "before 6.11",
		{policy: "3", fields: "55", seed: "0", useNeighbours: "0"}:   "fib_multipath_hash_seed",
		{policy: "1", fields: "7", seed: "7", useNeighbours: "0"}:    "a NIC",
		{policy: "2", fields: "7", seed: "7", useNeighbours: "0"}:    "inner",
		{policy: "3", fields: "4095", seed: "7", useNeighbours: "0"}: "inner",
		{policy: "3", fields: "55", seed: "7", useNeighbours: "1"}:   "use_neigh",
	} {
		if _, why := settings.hash(); !strings.Contains(why, want) || (why == "") != (want == "") {
			t.Errorf("%+v: got %q", settings, why)
		}
	}

	got, _ := hashSettings{policy: "3", fields: "19", seed: "7", useNeighbours: "0"}.hash()
	wantFields := forward.FieldSrc | forward.FieldDst | forward.FieldSrcPort
	if want := (forward.Hash{Function: forward.Linux, Seed: 7, Fields: wantFields}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func FuzzConfig(f *testing.F) {
	const example = "../../examples/daemons/agent.yaml"
	if config, err := LoadConfig(example); err != nil || config.Routers[0].Interfaces[1] != "enp1s0f1" {
		f.Fatalf("got %+v, %v", config, err)
	}
	text, _ := os.ReadFile(example)
	topology, _ := format.Load("../../examples/linux.yaml")
	file := daemon.File{Name: "c", LoadTopology: func(string) (*graph.Topology, error) { return topology, nil }}

	f.Add(text)
	f.Fuzz(func(t *testing.T, text []byte) {
		config, err := readConfig(file, bytes.NewReader(text))
		if err != nil && !input.IsBad(err) {
			t.Errorf("the error does not blame the input: %v", err)
		}
		if err == nil && len(config.Routers) == 0 {
			t.Errorf("a config without routers was accepted: %+v", config)
		}
	})
}
