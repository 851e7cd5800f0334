package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"volur/internal/input/units"
	"volur/switchd/control"
	"volur/testbed/bulk"
	"volur/testbed/lab"
)

func quantile(values []float64, q float64) float64 {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// measureHostCost compares one unshaped TCP flow with and without the host programs. The difference
// is smaller than a machine's drift, so two labs stand side by side and their flows take many short turns.
func measureHostCost(ctx context.Context, ingress string) (_ sample, err error) {
	const turns, warmUp, turn = 50, 25 * time.Millisecond, 40 * time.Millisecond
	var labs [2]*lab.Lab
	for i, options := range []lab.Options{{HostIngress: ingress}, {WithoutHostd: []string{"all"}}} {
		options.Name = fmt.Sprint(labName(), "-", i)
		options.Rate = "unlimited"
		options.Congestion = "reno"
		labs[i], err = lab.Up(ctx, "fattree:4", options)
		if err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, lab.Down(options.Name)) }()
	}
	var flows [2]*bulk.Flow
	for i, l := range labs {
		flows[i], err = bulk.Start(ctx, l, "h1", "h16", 0)
		if err != nil {
			return nil, err
		}
		defer flows[i].Close()
	}
	_, _ = bulk.Goodput(ctx, 500*time.Millisecond) // both get up to speed, and one has spares agreed
	var total [2]units.Rate
	for n := range 2 * turns {
		i := (n + 1) / 2 % 2 // in the order ABBA
		flows[1-i].Pause(true)
		flows[i].Pause(false)
		_, _ = bulk.Goodput(ctx, warmUp) // the next call reports an interruption
		goodput, err := bulk.Goodput(ctx, turn, flows[i])
		if err != nil {
			return nil, err
		}
		total[i] += goodput
	}
	return sample{CostPercent: 100 * (1 - float64(total[0])/float64(total[1]))}, nil
}

// measureStalls black-holes the link into the core on a bulk flow's path, in one direction, again and again, at
// different points of TCP's sawtooth.
func measureStalls(ctx context.Context, direction string) (_ sample, err error) {
	const trials = 8
	l, err := lab.Up(ctx, "paper", lab.Options{NoAvoid: true, Name: labName(), Scale: 10, Congestion: "reno"})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, lab.Down(l.Name)) }()
	stalls := make([]float64, trials)
	for i := range stalls {
		stalls[i], err = oneStall(ctx, l, l.Hosts[i].Name, l.Hosts[len(l.Hosts)-1-i].Name, direction == "reverse", time.Duration(300+90*i)*time.Millisecond)
		if err != nil {
			return nil, err
		}
	}
	return sample{StallMedian: quantile(stalls, 0.5), StallLongest: slices.Max(stalls)}, nil
}

func oneStall(ctx context.Context, l *lab.Lab, src, dst string, reverse bool, age time.Duration) (float64, error) {
	flow, err := bulk.Start(ctx, l, src, dst, 0)
	if err != nil {
		return 0, err
	}
	defer flow.Close()
	_, _ = bulk.Goodput(ctx, age)
	flows, err := l.Hostd.Flows(ctx, src)
	if err != nil {
		return 0, err
	}
	path := flows[len(flows)-1].Hops
	if reverse {
		path = flows[len(flows)-1].ReverseHops
	}
	flow.TakeStall()
	if _, err := l.AddFault(ctx, control.Fault{Kind: control.OnLink, Nodes: []string{path[1].Switch, path[2].Switch}, OneWay: true, Loss: 1}); err != nil {
		return 0, err
	}
	// That is more than the links can hold, so it has come by a new path.
	if err := flow.Await(ctx, flow.Received()+1_500_000); err != nil {
		return 0, fmt.Errorf("the flow did not get round the black hole: %w", err)
	}
	_, err = l.ClearFaults(ctx, nil)
	return milliseconds(flow.TakeStall()), err
}
