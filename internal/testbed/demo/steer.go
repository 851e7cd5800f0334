package demo

import (
	"context"
	"fmt"
	"strings"

	"volur/internal/switchd/control"
	"volur/internal/testbed/bulk"
	"volur/internal/topo/forward"
	"volur/internal/topo/predict"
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
	if err := t.blackHole(ctx, path[1].Switch, chosen, flow); err != nil {
		return err
	}
	t.heading("Steer a new flow round the fault: --via %s", other)
	second, _, err := t.startVia(ctx, other)
	if err != nil {
		return err
	}
	defer second.Close()
	return t.watch(ctx, second)
}

func (t *tour) blackHole(ctx context.Context, a, b string, flow *bulk.Flow) error {
	t.heading("Break its path silently: volur fault add link %s %s --blackhole", a, b)
	if _, err := t.lab.AddFault(ctx, control.Fault{Kind: control.OnLink, Nodes: []string{a, b}, Loss: 1}); err != nil {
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
		t.say("No switch has noticed: their state is at version %d, as it was (%d).", status.Version, t.network.Version())
	}
	return err
}
