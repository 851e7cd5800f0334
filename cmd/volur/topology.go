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

// topologyHelp ends the help of each command that takes a TOPO argument.
var topologyHelp = `TOPO is a topology file (Volur's YAML, containerlab's YAML, HPCC's text or GraphML) or one of
these presets:
  ` + strings.Join(graph.PresetNames, "\n  ")

// loadOffline loads a topology for a command that brings up no lab. Such a command has nothing to
// clean up, so this lets a signal end the process at once.
//
// outPath is the file that the command will write, if any. It must not be the topology's own file.
func loadOffline(spec, outPath string) (*graph.Topology, error) {
	signal.Reset(os.Interrupt, syscall.SIGTERM)
	if isSameFile(spec, outPath) {
		return nil, input.Errorf("%s is the input file, and overwriting it would lose everything in it that "+
			"Volur ignores: write to another file", outPath)
	}
	return format.Load(spec)
}

func isSameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

func writeTopologyFile(path string, content []byte) error {
	if err := os.WriteFile(path, content, 0o644); err != nil {
		return input.Errorf("%w: name a file that can be written", err)
	}
	return nil
}
