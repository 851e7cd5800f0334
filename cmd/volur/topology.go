package main

import (
	"os"
	"os/signal"
	"strings"
	"syscall"

	"volur/internal/input"
	"volur/topo/format"
	"volur/topo/graph"
)

var topologyHelp = "TOPO is a file in Volur's YAML, containerlab's, HPCC's text or GraphML, or a preset:\n" + strings.Join(graph.PresetNames, ", ") + "."

// loadOffline is for a command that leaves nothing to clear up, and so may be interrupted at any time. It may write to out.
func loadOffline(spec, out string) (*graph.Topology, error) {
	signal.Reset(os.Interrupt, syscall.SIGTERM)
	source, sourceErr := os.Stat(spec)
	if target, err := os.Stat(out); err == nil && sourceErr == nil && os.SameFile(source, target) {
		return nil, input.Errorf("%s is the file that is read, and would lose all that Volur ignores: write to another", out)
	}
	return format.Load(spec)
}

func writeOut(path string, content []byte) error {
	if err := os.WriteFile(path, content, 0o644); err != nil {
		return input.Errorf("%w: name a file that can be written", err)
	}
	return nil
}
