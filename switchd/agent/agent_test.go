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

func TestEachHashSettingIsKnownOrHasAReason(t *testing.T) {
	for settings, want := range map[hashSettings]string{
		{"3", "55", "7", "0"}: "", {"0", "7", "7", "0"}: "", {"3", "55", "", "0"}: "before 6.11", {"3", "55", "0", "0"}: "fib_multipath_hash_seed", {"1", "7", "7", "0"}: "a NIC", {"2", "7", "7", "0"}: "inner", {"3", "4095", "7", "0"}: "inner",
		{"3", "55", "7", "1"}: "use_neigh",
	} {
		if _, why := settings.hash(); !strings.Contains(why, want) || (why == "") != (want == "") {
			t.Errorf("%+v: got %q", settings, why)
		}
	}
	if h, _ := (hashSettings{"3", "19", "7", "0"}).hash(); h != (forward.Hash{Function: forward.Linux, Seed: 7, Fields: forward.FieldSrc | forward.FieldDst | forward.FieldSrcPort}) {
		t.Errorf("got %+v", h)
	}
}

func FuzzConfig(f *testing.F) {
	const example = "../../examples/daemons/agent.yaml"
	if config, err := LoadConfig(example); err != nil || config.Routers[0].Interfaces[1] != "enp1s0f1" {
		f.Fatalf("got %+v, %v", config, err)
	}
	text, _ := os.ReadFile(example)
	topology, _ := format.Load("../../examples/linux.yaml")
	f.Add(text)
	f.Fuzz(func(t *testing.T, text []byte) {
		config, err := readConfig(daemon.File{Name: "c", LoadTopology: func(string) (*graph.Topology, error) { return topology, nil }}, bytes.NewReader(text))
		if err != nil && !input.IsBad(err) || err == nil && len(config.Routers) == 0 {
			t.Errorf("got %+v, %v", config, err)
		}
	})
}
