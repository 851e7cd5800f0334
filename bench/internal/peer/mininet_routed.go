package peer

import (
	"bytes"
	"context"
	_ "embed" // for the script
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"

	"volur/internal/machine/netns"
	"volur/topo/graph"
)

//go:embed mininet_routed.py
var routedScript string

// Host is an end of a TCP flow, in any of the systems.
type Host struct {
	IP netip.Addr
	// Enter runs a function in the host's network namespace, and keeps it on one thread.
	Enter func(func() error) error
}

// Mininet is a running Mininet network whose switches are Linux routers.
type Mininet struct {
	cmd   *exec.Cmd
	input io.Closer
	log   bytes.Buffer
	nodes map[string]mininetNode
}

type mininetNode struct {
	IP netip.Addr
	// PID is in Mininet's own PID namespace.
	PID int
}

// StartMininet brings up the part of a topology that some routes pass. A route names the nodes from one host to
// another. No two routes may end at the same host.
func StartMininet(ctx context.Context, t *graph.Topology, routes [][]string) (*Mininet, error) {
	spec := mininetSpec(t)
	spec["routes"] = routes

	m := &Mininet{cmd: mininetCommand(ctx, routedScript)}
	m.cmd.Stderr = &m.log
	input, inputErr := m.cmd.StdinPipe()
	output, outputErr := m.cmd.StdoutPipe()
	if err := errors.Join(inputErr, outputErr); err != nil {
		return nil, err
	}
	m.input = input
	if err := m.cmd.Start(); err != nil {
		return nil, fmt.Errorf("run Mininet: %w", err)
	}

	err := json.NewEncoder(input).Encode(spec)
	if err == nil {
		err = json.NewDecoder(output).Decode(&m.nodes)
	}
	if err != nil {
		return nil, errors.Join(err, m.Stop())
	}
	return m, nil
}

// Host returns the host with that name, which must be on a route.
func (m *Mininet) Host(name string) Host {
	node := m.nodes[name]
	// Only the /proc that Mininet sees knows its processes by these numbers.
	namespace := fmt.Sprintf("/proc/%d/root/proc/%d/ns/net", m.cmd.Process.Pid, node.PID)
	return Host{IP: node.IP, Enter: func(f func() error) error { return inNamespaceAt(namespace, f) }}
}

// Stop ends Mininet, and with it all its namespaces.
func (m *Mininet) Stop() error {
	_ = m.input.Close() // Wait reports any failure.
	if err := m.cmd.Wait(); err != nil {
		return fmt.Errorf("run Mininet: %w: %s", err, m.log.Bytes())
	}
	return nil
}

// inNamespaceAt runs f in a network namespace that has a path but no name.
func inNamespaceAt(path string, f func() error) error {
	target, err := os.Open(path)
	if err != nil {
		return err
	}
	defer target.Close()
	return netns.DoIn(target, f)
}
