// Package hostdtest has what the tests of hostd's components share: a topology, and host programs that exist only in
// memory, so that the tests need no root.
package hostdtest

import (
	"net/netip"

	"volur/bpf"
	"volur/hostd/internal/hosts"
	"volur/service/localize"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/predict"
	"volur/topo/routing"
)

// Paper is the paper's topology. It has the hosts h1 to h48, with 4 in a rack and 16 in a pod.
var Paper, _ = graph.Preset("paper")

const (
	// H48 is the index of the host h48, which is in another pod than h1.
	H48 = 47
	// ServerPort is the server's port in the tests' connections.
	ServerPort = 80
)

// TupleFromH1 returns h1's tuple for a connection from one of its ports to the host with the index dst.
func TupleFromH1(dst int, ipv6 bool, port uint16) bpf.Tuple {
	client := netip.AddrPortFrom(Paper.HostAddrs(0).Of(ipv6), port)
	server := netip.AddrPortFrom(Paper.HostAddrs(dst).Of(ipv6), ServerPort)
	return bpf.NewTuple(client, server)
}

// Reverse returns a tuple as the other end of its connection has it.
func Reverse(tuple bpf.Tuple) bpf.Tuple {
	local, remote := tuple.Ends()
	return bpf.NewTuple(remote, local)
}

// Hosts returns a set of served hosts with the given names.
func Hosts(names ...string) hosts.Set {
	served := hosts.Set{}
	for _, name := range names {
		served[name] = &hosts.Host{Name: name}
	}
	return served
}

// Network returns Paper's switch state with a version number, and with the links of the given indices down.
func Network(version uint64, downLinks ...int) *predict.Network {
	isDown := map[int]bool{}
	for _, link := range downLinks {
		isDown[link] = true
	}
	router := routing.New(Paper).Without(isDown)

	snapshot := &forward.Snapshot{Version: version}
	for sw := range Paper.Switches {
		snapshot.Switches = append(snapshot.Switches, router.State(sw))
	}
	return predict.At(Paper, snapshot)
}

// Link returns the index of Paper's first link between two switches.
func Link(a, b string) int {
	directions, _ := Paper.Between(a, b)
	return directions[0].Link
}

// SuspectSwitch returns a verdict whose only suspect is a switch that loses a tenth of its packets.
func SuspectSwitch(name string) []localize.Suspect {
	component := localize.Component{Kind: localize.Switch, Nodes: []string{name}}
	return []localize.Suspect{{Component: component, Loss: 0.1}}
}
