package hostd

import (
	"cmp"
	"maps"
	"slices"

	"volur/bpf"
	"volur/hostd/control"
	"volur/topo/predict"
)

func (d *hostd) flows(network *predict.Network, host string) ([]control.Flow, error) {
	if err := d.serves(host); err != nil {
		return nil, err
	}
	d.poll(network)
	return d.describe(network, d.connectionsOf(func(c *connection) bool { return c.host == host })), nil
}

func (d *hostd) connectionsOf(wanted func(*connection) bool) []*connection {
	all := slices.DeleteFunc(slices.AppendSeq(slices.Clone(d.closed), maps.Values(d.open)), func(c *connection) bool { return !wanted(c) })
	slices.SortFunc(all, func(a, b *connection) int { return cmp.Compare(a.opened, b.opened) })
	return all
}

func (c *connection) describeLegs(network *predict.Network) []control.Leg {
	legs := make([]control.Leg, 0, len(c.legs)+1)
	for _, leg := range append(slices.Clip(c.legs), c.legSoFar(network)) {
		if leg.segments > 0 {
			legs = append(legs, control.Leg{WirePort: uint16(leg.way.Port), FlowLabel: leg.way.LabelOut, Path: leg.path.Value(), Segments: leg.segments})
		}
	}
	return legs
}

var roleNames = [...]string{bpf.RoleUnknown: "unknown", bpf.RoleClient: "client", bpf.RoleServer: "server"}

func (d *hostd) describe(network *predict.Network, connections []*connection) []control.Flow {
	flows := make([]control.Flow, len(connections))
	shares := d.sharesOf(connections)
	for i, c := range connections {
		local, remote := c.tuple.Ends()
		flows[i] = control.Flow{
			Src: local.Addr(), Dst: remote.Addr(), SrcPort: local.Port(), DstPort: remote.Port(), Peer: c.peer, Role: roleNames[c.role],
			State: "closed", Sent: c.sent, Retransmitted: c.retransmitted, Segments: c.segments, Paths: shares[c],
			Flowlets: c.flowlets, Legs: c.describeLegs(network),
		}
		way := c.leg.Way
		if flow, found := d.programs.Flows.Get(c.tuple); !c.isClosed && found && flow.Opened == c.opened && !flow.Closed() {
			plan := d.planOf(c.tuple, &flow)
			next, _ := presentWay(&flow, &plan)
			way = bpf.Way{Port: next.Port, PortIn: next.PortIn, LabelOut: cmp.Or(next.LabelOut, way.LabelOut), LabelIn: cmp.Or(next.LabelIn, flow.LabelHeard)}
			flows[i].State, flows[i].Spares = "open", max(0, int(plan.Count)-1)
			if c.role != bpf.RoleUnknown && flow.Heard == 0 {
				flows[i].State = "opening"
			}
		}
		there, back, _ := c.paths(network, way)
		flows[i].Way = control.Way{WirePort: uint16(way.Port), ReverseWirePort: uint16(cmp.Or(way.PortIn, way.Port)), FlowLabel: way.LabelOut, ReverseFlowLabel: way.LabelIn, Hops: there, ReverseHops: back}
	}
	return flows
}
