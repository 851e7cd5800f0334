// Package peer starts the forwarders that a benchmark compares, Volur among them, between two interfaces.
package peer

import (
	"context"
	"errors"
	"fmt"
	"os/exec"

	"volur/internal/input"
	"volur/switchd/underlay"
)

// Forwarder is a system that forwards frames from one interface to another.
type Forwarder struct {
	Name string
	// Tools are the programs that it needs.
	Tools []string
	// CanChain says that it can be several hops in a row.
	CanChain bool
	// IsRouter says that hosts can use it as their gateway.
	IsRouter bool
	// CanUseNICs says that it leaves no change behind, and so may run on the machine's real interfaces.
	CanUseNICs bool
	// UsesOtherCPUs says that it does not run on the site's CPUs, so their busy time is not its cost.
	UsesOtherCPUs bool
	// IsTunnelled says that its interfaces carry tunnels, and need UnderlayMTU.
	IsTunnelled bool
	// NeedsWires says that its site must have a veth for each link between switches.
	NeedsWires bool
	// Start sets it up on a site. Frames may not pass yet when Start returns.
	Start func(context.Context, *Site) error
}

var forwarders = []Forwarder{
	{Name: "volur", CanChain: true, IsRouter: true, CanUseNICs: true, Start: startVolur},
	{Name: "volur-veth", CanChain: true, IsRouter: true, NeedsWires: true, Start: startVolur},
	{Name: "volur-gre", CanChain: true, IsTunnelled: true, Start: startTunnelled(underlay.GRE)},
	{Name: "volur-gre-udp", CanChain: true, IsTunnelled: true, Start: startTunnelled(underlay.UDP)},
	{Name: "bare", CanUseNICs: true, Start: startBare},
	{Name: "ovs", Tools: ovsTools, Start: startOVS},
	{Name: "testpmd", Tools: []string{"dpdk-testpmd"}, Start: testpmd{}.start},
	{Name: "testpmd-busy", Tools: []string{"dpdk-testpmd"}, Start: testpmd{busyPoll: true}.start},
	{Name: "linux", CanChain: true, IsRouter: true, UsesOtherCPUs: true, Start: linux{}.start},
	{Name: "linux-rps", CanChain: true, IsRouter: true, Start: linux{rps: true}.start},
	{Name: "linux-htb", CanChain: true, IsRouter: true, UsesOtherCPUs: true, Start: linux{htb: true}.start},
	{Name: "linux-htb-rps", CanChain: true, IsRouter: true, Start: linux{htb: true, rps: true}.start},
}

// Names returns the names of all forwarders.
func Names() (names []string) {
	for _, f := range forwarders {
		names = append(names, f.Name)
	}
	return names
}

// Named returns the forwarder with the given name.
func Named(name string) (Forwarder, error) {
	for _, f := range forwarders {
		if f.Name == name {
			return f, nil
		}
	}
	return Forwarder{}, input.Unknown("system", name, Names())
}

// ErrMissing is the cause of the error when a program is not installed.
var ErrMissing = errors.New("is not installed; `make bench` installs it")

// RequireTools returns an error unless all these programs are installed.
func RequireTools(tools ...string) error {
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			return fmt.Errorf("%s %w", tool, ErrMissing)
		}
	}
	return nil
}
