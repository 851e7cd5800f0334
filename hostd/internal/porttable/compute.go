package porttable

import (
	"math"
	"math/rand/v2"

	"volur/bpf"
	"volur/hostd/internal/ways"
	"volur/topo/predict"
)

// missesPerPath ends the search for ports. Once so many ports in a row, times the number of paths, have found no new
// path, the remaining paths are taken to be unreachable.
const missesPerPath = 16

// compute returns a table with a port for each path that it finds. The paths with the least risk are marked as usable.
// The table is empty if there is only one path, or if the peer has no hostd.
func (b *Builder) compute(key bpf.Tuple) (table bpf.PortTable) {
	t := predict.TopologyOf(b.inputs.network)
	local, remote := key.Ends()
	endpoint := ways.Endpoint{
		Tuple: key,
		Role:  bpf.RoleClient,
		Host:  t.HostAt(local.Addr()),
		Peer:  t.HostAt(remote.Addr()),
	}
	if key.RemotePort == 0 {
		endpoint.Role = bpf.RoleServer // The port that a key leaves out is the client's.
	}

	src, srcErr := t.Host(endpoint.Host)
	dst, dstErr := t.Host(endpoint.Peer)
	if srcErr != nil || dstErr != nil || !b.config.HasHostd(endpoint.Peer) {
		return table
	}
	dstToR := t.Hosts[dst].Switch
	pathCount := b.config.Numbering.Count(t.Hosts[src].Switch, dstToR)
	if pathCount <= 1 {
		return table
	}

	// The seed is fixed, so that a path keeps its port for as long as the switch state allows.
	random := rand.New(rand.NewPCG(1, 1))
	minRisk := math.Inf(1)
	found := 0
	for misses := 0; found < pathCount && misses < missesPerPath*pathCount; misses++ {
		port := ways.RandomPort(random)
		out, _ := endpoint.Headers(bpf.Way{Port: port})
		path, err := b.inputs.network.Predict(out)
		if err != nil {
			continue
		}
		number, isNumbered := b.config.Numbering.Of(path, dstToR)
		if !isNumbered || table.Ports[number] != 0 {
			continue
		}

		table.Ports[number] = uint16(port)
		found++
		misses = 0

		risk := b.inputs.suspects.Risk(endpoint.Host, endpoint.Peer, path, nil)
		if risk < minRisk {
			minRisk = risk
			table.Usable = 0
		}
		if risk == minRisk {
			table.Usable |= 1 << number
		}
	}
	return table
}
