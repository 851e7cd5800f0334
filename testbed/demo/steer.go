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

// startVia starts a flow that crosses a core both ways.
func (t *tour) startVia(ctx context.Context, core string) (*bulk.Flow, predict.Path, error) {
	via := []string{core}
	steering, err := t.network.Steer(t.header(forward.TCP, 0, bulk.Port), predict.Goal{Via: via, ReverseVia: via})
	if err != nil {
		return nil, nil, err
	}
	path, err := t.network.Predict(steering.Header)
	if err != nil {
		return nil, nil, err
	}
	t.say("Source port %d takes %v.", steering.Header.SrcPort, path)
	flow, err := bulk.Start(ctx, t.lab, src, dst, steering.Header.SrcPort)
	return flow, path, err
}

// watch reports a flow's goodput, and which cores carried it.
func (t *tour) watch(ctx context.Context, flow *bulk.Flow) error {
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
	var loads []string
	for _, sw := range t.lab.Switches {
		if strings.HasPrefix(sw.Name, "core") {
			loads = append(loads, fmt.Sprint(sw.Name, ":", framesInto(after, sw.Name)-framesInto(before, sw.Name)))
		}
	}
	t.say("The flow gets %s. Frames into %s", megabits(goodput), strings.Join(loads, " "))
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

func (t *tour) steerAndBreak(ctx context.Context) error {
	const chosen, other = "core3", "core7"
	t.heading("Steer a flow: volur steer %s %s --via %s --reverse-via %[3]s --dport %d", src, dst, chosen, bulk.Port)
	if _, err := bulk.Goodput(ctx, period/2); err != nil { // the last flows' frames drain
		return err
	}
	flow, path, err := t.startVia(ctx, chosen)
	if err != nil {
		return err
	}
	defer flow.Close()
	if err := t.watch(ctx, flow); err != nil {
		return err
	}
	t.heading("Break its path silently: volur fault add link %s %s --blackhole", path[1].Switch, chosen)
	t.say("Rerouting is off for now, as in a fabric of plain ECMP. The few frames that still move are the hosts' probes.")
	if err := t.blackHole(ctx, path, flow); err != nil {
		return err
	}
	flow.Close()
	return t.survive(ctx, other)
}

func (t *tour) survive(ctx context.Context, core string) error {
	t.heading("Do the same to a new flow, with the hosts taking part: volur reroute --auto on")
	if err := t.lab.Hostd.SetReroute(ctx, true); err != nil {
		return err
	}
	flow, path, err := t.startVia(ctx, core)
	if err != nil {
		return err
	}
	defer flow.Close()
	if _, err := bulk.Goodput(ctx, period/2); err != nil { // it gets up to speed, and has spares agreed
		return err
	}
	t.say("The link from %s to %s becomes a black hole.", path[1].Switch, core)
	flow.TakeStall()
	if err := t.blackHole(ctx, path, flow); err != nil {
		return err
	}
	flows, err := t.lab.Hostd.Flows(ctx, src)
	if err == nil {
		moved := flows[len(flows)-1]
		t.say("The connection stalled for %d ms and lives on, by %v:", flow.TakeStall().Milliseconds(), moved.Hops)
		t.say("its socket still has port %d, and the wire now has %d.", moved.SrcPort, moved.WirePort)
	}
	return err
}

// blackHole breaks the link into a path's core, and reports on a flow.
func (t *tour) blackHole(ctx context.Context, path predict.Path, flow *bulk.Flow) error {
	if _, err := t.lab.AddFault(ctx, control.Fault{Kind: control.OnLink, Nodes: []string{path[1].Switch, path[2].Switch}, Loss: 1}); err != nil {
		return err
	}
	if _, err := bulk.Goodput(ctx, period/4); err != nil { // what is past the fault drains
		return err
	}
	if err := t.watch(ctx, flow); err != nil {
		return err
	}
	status, err := t.lab.Status(ctx)
	if err == nil {
		t.say("No switch has noticed: their state is still at version %d.", status.Version)
	}
	return err
}
