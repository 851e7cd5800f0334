package switchd

import (
	"bytes"
	"os"
	"reflect"
	"strings"
	"testing"

	"volur/dataplane"
	"volur/internal/input"
	"volur/service/daemon"
	"volur/topo/balance"
	"volur/topo/format"
	"volur/topo/graph"
)

const exampleConfig = "../examples/daemons/switchd.yaml"

// tinyFile is a config file whose topology is examples/tiny.yaml, whichever one it names.
var tinyFile = daemon.File{Name: "c", LoadTopology: loadTiny}

func loadTiny(string) (*graph.Topology, error) { return format.Load("../examples/tiny.yaml") }

func TestConfigReadsBack(t *testing.T) {
	want, err := LoadConfig(exampleConfig)
	if err != nil {
		t.Fatal(err)
	}
	want.Workers = 2
	want.CPUs = []int{3, 1}
	want.Scale = 7
	want.BusyPoll = true
	want.KeepAwake = true
	want.Balance = dataplane.BalanceCONGA
	want.Balancing = balance.Settings{MetricBits: 5, Tau: 1500, MetricAge: 1e9, FlowletGap: 7000}

	got, err := readConfig(tinyFile, bytes.NewReader(want.YAML("t")))
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestBadConfigsNameThePlaceAndTheFix(t *testing.T) {
	example, _ := os.ReadFile(exampleConfig)
	for _, c := range []struct{ replace, with, want string }{
		{"  - {switch: s2", "#", "c:3: a port has no interface: add {switch: s2, to: b"},
		{"f1}", "f1}\n  - {switch: s1, to: s2, interface: x}", "add {switch: s2, to: s1"},
		{"f1", "f0", "c:8: the interface"},
		{"to: b", "to: a", "c:8: no link joins s2 and a"},
		{"topology:", "#", "the topology is missing"},
		{"ports:", "workers: 2\ncpus: [1]\nports:", "1 CPUs are given for 2 workers"},
	} {
		text := strings.Replace(string(example), c.replace, c.with, 1)
		_, err := readConfig(tinyFile, strings.NewReader(text))
		if !input.IsBad(err) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func FuzzConfig(f *testing.F) {
	example, _ := os.ReadFile(exampleConfig)
	tiny, _ := loadTiny("")
	file := daemon.File{Name: "c", LoadTopology: func(string) (*graph.Topology, error) { return tiny, nil }}

	f.Add(example)
	f.Fuzz(func(t *testing.T, text []byte) {
		config, err := readConfig(file, bytes.NewReader(text))
		if err != nil && !input.IsBad(err) {
			t.Errorf("the error does not blame the input: %v", err)
		}
		if err == nil && (len(config.Ports) < 2 || config.Workers < 1) {
			t.Errorf("a config that cannot run was accepted: %+v", config)
		}
	})
}
