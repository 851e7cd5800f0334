package service

import (
	"bytes"
	"os"
	"testing"

	"volur/internal/input"
	"volur/service/daemon"
	"volur/topo/graph"
)

func FuzzConfig(f *testing.F) {
	const examplePath = "../examples/daemons/service.yaml"
	if _, err := LoadConfig(examplePath); err != nil {
		f.Fatal(err)
	}
	example, _ := os.ReadFile(examplePath)
	f.Add(example)
	f.Add([]byte("version: 1\ntopology: t\nkey: k\nlisten: 192.0.2.1:7400\nstandbys: [192.0.2.2:7400]"))

	file := daemon.File{
		Name:         "c",
		LoadTopology: func(string) (*graph.Topology, error) { return new(graph.Topology), nil },
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		config, err := readConfig(file, bytes.NewReader(text))
		if err != nil && !input.IsBad(err) {
			t.Errorf("the error is not marked as bad input: %v", err)
		}
		if err == nil && (config.Key == "" || config.PingInterval <= 0) {
			t.Errorf("an unusable config was accepted: %+v", config)
		}
	})
}
