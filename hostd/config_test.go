package hostd

import (
	"bytes"
	"os"
	"reflect"
	"testing"

	"volur/internal/input"
	"volur/service/daemon"
	"volur/topo/balance"
)

const exampleConfig = "../examples/daemons/hostd.yaml"

func parseConfig(text []byte) (Config, error) {
	return readConfig(daemon.File{Name: "c"}, bytes.NewReader(text))
}

func TestConfigReadsBack(t *testing.T) {
	want, err := LoadConfig(exampleConfig)
	if err != nil {
		t.Fatal(err)
	}
	want.Reroute = false
	want.TC = Clsact
	want.Hosts[0].Namespace = "n"
	want.Policy = "letflow"
	want.Scale = 7
	want.Balancing = balance.WithDefaults(balance.Settings{FlowletGap: 7000})

	got, err := parseConfig(want.YAML())
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func FuzzConfig(f *testing.F) {
	example, _ := os.ReadFile(exampleConfig)
	f.Add(example)
	f.Fuzz(func(t *testing.T, text []byte) {
		config, err := parseConfig(text)
		if err != nil && !input.IsBad(err) {
			t.Errorf("the error is not reported as bad input: %v", err)
		}
		if err == nil && len(config.Hosts) == 0 {
			t.Errorf("a config without hosts is accepted: %+v", config)
		}
	})
}
