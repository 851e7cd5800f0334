package accounting

import (
	"cmp"
	"slices"

	"volur/bpf"
	"volur/hostd/control"
	"volur/hostd/internal/ways"
	"volur/topo/predict"
)

var roleNames = [...]string{
	bpf.RoleUnknown: "unknown",
	bpf.RoleClient:  "client",
	bpf.RoleServer:  "server",
}

// Select returns the open and lately closed connections that match, oldest first.
func (t *Tracker) Select(matches func(*Connection) bool) []*Connection {
	all := slices.AppendSeq(slices.Clone(t.closed.connections), t.Open())
	selected := slices.DeleteFunc(all, func(c *Connection) bool { return !matches(c) })
	slices.SortFunc(selected, func(a, b *Connection) int { return cmp.Compare(a.Opened, b.Opened) })
	return selected
}

// Describe returns connections as the operator sees them.
func (t *Tracker) Describe(network *predict.Network, connections []*Connection) []control.Flow {
	shares := t.attributor.sharesOf(connections)
	flows := make([]control.Flow, len(connections))
	for i, c := range connections {
		local, remote := c.Endpoint.Tuple.Ends()
		state, way, backups := t.readLiveState(c)
		flows[i] = control.Flow{
			Src:           local.Addr(),
			Dst:           remote.Addr(),
			SrcPort:       local.Port(),
			DstPort:       remote.Port(),
			Peer:          c.Endpoint.Peer,
			Role:          roleNames[c.Endpoint.Role],
			State:         state,
			Way:           c.describeWay(network, way),
			Spares:        backups,
			Sent:          c.sent,
			Retransmitted: c.retransmitted,
			Segments:      c.segments,
			Paths:         shares[c],
			Flowlets:      c.flowlets,
			Legs:          c.describeLegs(network),
		}
	}
	return flows
}

// readLiveState returns a connection's state, the way of its next packet and the number of its backup paths. It reads
// the maps afresh, since a move may have changed them since the last poll. A closed connection has its last way.
func (t *Tracker) readLiveState(c *Connection) (state string, way bpf.Way, backups int) {
	flow, found := t.config.Maps.Flows.Get(c.Endpoint.Tuple)
	if c.IsClosed || !found || flow.Opened != c.Opened || flow.Closed() {
		return "closed", c.leg.Way, 0
	}

	set := t.config.Maps.WaySetOf(c.Endpoint.Tuple, &flow)
	way, _ = ways.Current(&flow, &set)
	// Where the way leaves a flow label to the kernel, show the label that was last seen.
	way.LabelOut = cmp.Or(way.LabelOut, c.leg.Way.LabelOut)
	way.LabelIn = cmp.Or(way.LabelIn, flow.LabelReceived)

	state = "open"
	if c.Endpoint.Role != bpf.RoleUnknown && flow.PeerHasAcked == 0 {
		state = "opening"
	}
	return state, way, max(0, int(set.Count)-1)
}

func (c *Connection) describeWay(network *predict.Network, way bpf.Way) control.Way {
	path, reverse, _ := c.Endpoint.Paths(network, way)
	return control.Way{
		WirePort:         uint16(way.Port),
		ReverseWirePort:  uint16(cmp.Or(way.PortIn, way.Port)),
		FlowLabel:        way.LabelOut,
		ReverseFlowLabel: way.LabelIn,
		Hops:             path,
		ReverseHops:      reverse,
	}
}

// describeLegs returns the legs that have carried packets, ending with the current one.
func (c *Connection) describeLegs(network *predict.Network) []control.Leg {
	records := append(slices.Clip(c.endedLegs), c.currentLeg(network))
	legs := make([]control.Leg, 0, len(records))
	for _, record := range records {
		if record.segments == 0 {
			continue
		}
		legs = append(legs, control.Leg{
			WirePort:  uint16(record.way.Port),
			FlowLabel: record.way.LabelOut,
			Path:      record.path.Value(),
			Segments:  record.segments,
		})
	}
	return legs
}
