package demo

import (
	"context"
	"fmt"
	"strings"

	"volur/switchd/control"
	"volur/testbed/bulk"
	"volur/topo/forward"
	"volur/topo/predict"
)

// These are the positions of two switches in a path between pods, which starts at a ToR.
const (
	aggHop  = 1
	coreHop = 2
)

// steerAndBreak steers a flow through a chosen core switch, and shows that a black hole there stops it.
func (t *tour) steerAndBreak(ctx context.Context) error {
	const core = "core3"
	t.heading("Steer a flow: volur steer %s %s --via %s --reverse-via %s --dport %d",
		srcHost, dstHost, core, core, bulk.Port)
	if err := sleep(ctx, period/2); err != nil { // let the frames of earlier flows drain
		return err
	}
	flow, path, err := t.startFlowVia(ctx, core)
	if err != nil {
		return err
	}
	defer flow.Close()
	if err := t.showFlow(ctx, flow); err != nil {
		return err
	}

	t.heading("Break its path silently: volur fault add link %s %s --blackhole", path[aggHop].Switch, core)
	t.say("Rerouting is off for now, as in a fabric of plain ECMP. " +
		"The few frames that still move are the hosts' probes.")
	return t.injectBlackHole(ctx, path, flow)
}

// breakAndReroute turns rerouting on, and shows that a flow then survives a black hole on its path.
func (t *tour) breakAndReroute(ctx context.Context) error {
	const core = "core7"
	t.heading("Do the same to a new flow, with rerouting on: volur reroute --auto on")
	if err := t.lab.Hostd.SetReroute(ctx, true); err != nil {
		return err
	}
	flow, path, err := t.startFlowVia(ctx, core)
	if err != nil {
		return err
	}
	defer flow.Close()
	if err := sleep(ctx, period/2); err != nil { // let the flow get up to speed, and its ends agree on backup paths
		return err
	}

	t.say("The link from %s to %s becomes a black hole.", path[aggHop].Switch, core)
	flow.TakeLongestStall() // forget any stall before the fault
	if err := t.injectBlackHole(ctx, path, flow); err != nil {
		return err
	}

	flows, err := t.lab.Hostd.Flows(ctx, srcHost)
	if err != nil {
		return err
	}
	moved := flows[len(flows)-1]
	t.say("The connection stalled for %d ms and lives on, by %v:", flow.TakeLongestStall().Milliseconds(), moved.Hops)
	t.say("its socket still has port %d, which is rewritten to %d on the wire.", moved.SrcPort, moved.WirePort)
	return nil
}

// startFlowVia starts a flow that crosses a core switch in both directions, and returns it with its path.
func (t *tour) startFlowVia(ctx context.Context, core string) (*bulk.Flow, predict.Path, error) {
	goal := predict.Goal{Via: []string{core}, ReverseVia: []string{core}}
	steering, err := t.network.Steer(t.header(forward.TCP, 0, bulk.Port), goal)
	if err != nil {
		return nil, nil, err
	}
	path, err := t.network.Predict(steering.Header)
	if err != nil {
		return nil, nil, err
	}
	t.say("Source port %d takes %v.", steering.Header.SrcPort, path)
	flow, err := bulk.Start(ctx, t.lab, srcHost, dstHost, steering.Header.SrcPort)
	return flow, path, err
}

// injectBlackHole makes the link into a path's core switch drop everything, and shows the effect on a flow.
func (t *tour) injectBlackHole(ctx context.Context, path predict.Path, flow *bulk.Flow) error {
	fault := control.Fault{
		Kind:  control.OnLink,
		Nodes: []string{path[aggHop].Switch, path[coreHop].Switch},
		Loss:  1,
	}
	if _, err := t.lab.AddFault(ctx, fault); err != nil {
		return err
	}
	if err := sleep(ctx, period/4); err != nil { // let the frames that are already past the fault drain
		return err
	}
	if err := t.showFlow(ctx, flow); err != nil {
		return err
	}

	status, err := t.lab.Status(ctx)
	if err != nil {
		return err
	}
	t.say("No switch has noticed: their state is still at version %d.", status.Version)
	return nil
}

// showFlow prints a flow's goodput over one period, and the frames that entered each core switch in that time.
func (t *tour) showFlow(ctx context.Context, flow *bulk.Flow) error {
	before, err := t.lab.Stats(ctx, false)
	if err != nil {
		return err
	}
	goodput, err := bulk.Goodput(ctx, period, flow)
	if err != nil {
		return err
	}
	after, err := t.lab.Stats(ctx, false)
	if err != nil {
		return err
	}

	var counts []string
	for _, sw := range t.lab.Switches {
		if isCore(sw.Name) {
			frames := framesInto(after, sw.Name) - framesInto(before, sw.Name)
			counts = append(counts, fmt.Sprint(sw.Name, ":", frames))
		}
	}
	t.say("The flow gets %s. Frames into %s", megabits(goodput), strings.Join(counts, " "))
	return nil
}

func framesInto(stats control.Stats, sw string) (frames uint64) {
	for _, link := range stats.Links {
		if link.To == sw {
			frames += link.Frames
		}
	}
	return frames
}
