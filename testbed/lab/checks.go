package lab

import (
	"cmp"
	"fmt"

	"volur/dataplane"
	"volur/internal/input"
	"volur/internal/machine"
	"volur/topo/graph"
)

func checkKernel() error {
	return machine.RequireKernel(machine.Kernel(), 5, 10, "AF_XDP with shared memory")
}

// checkMachine refuses a lab that this machine cannot hold, before any of it is made.
func (p *Plan) checkMachine() error {
	const memoryPerSocket, spareFiles = 1 << 20, 100
	if err := cmp.Or(machine.RequireRoot(), checkKernel(), p.checkNICs()); err != nil {
		return err
	}
	if dataplane.NeedsMultiBuffer(p.config.Topology) {
		if err := machine.RequireKernel(machine.Kernel(), 6, 6, "an MTU above 3000"); err != nil {
			return err
		}
	}
	if err := machine.RequireCPUs(p.config.CPUs); err != nil {
		return err
	}
	sockets := len(p.config.Ports) * p.config.Workers
	if files := sockets + len(p.config.Ports) + spareFiles; uint64(files) > machine.OpenFileLimit() {
		return input.Errorf("the lab needs %d open files and the limit is %d: raise it with `ulimit -n`, or use a smaller topology", files, machine.OpenFileLimit())
	}
	needed := int64(sockets+p.hostsHere()) * memoryPerSocket
	if available := machine.AvailableMemory(); available > 0 && needed > available {
		return input.Errorf("the lab needs about %d MB and %d MB are free: use a smaller topology", needed>>20, available>>20)
	}
	return nil
}

func (p *Plan) hostsHere() (hosts int) {
	for host := range p.config.Topology.Hosts {
		if p.runs(graph.Node{IsHost: true, Index: host}) {
			hosts++
		}
	}
	return hosts
}

func (p *Plan) machineWarnings() (warnings []string) {
	const entriesPerHost = 4
	hosts := p.hostsHere()
	limit := machine.IntSetting("net/ipv4/neigh/default/gc_thresh3")
	if limit > 0 && hosts*entriesPerHost > limit {
		warnings = append(warnings, fmt.Sprintf("all namespaces share a neighbour table of %d entries, too few for %d hosts: "+
			"run `sysctl -w net.ipv4.neigh.default.gc_thresh3=%d net.ipv6.neigh.default.gc_thresh3=%[3]d`", limit, hosts, 32*hosts))
	}
	return warnings
}
