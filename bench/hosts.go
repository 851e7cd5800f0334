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

// measureHostCost compares one unshaped TCP flow with and without the host programs. The difference is smaller than
// the drift of a machine's speed, so two labs run side by side and their flows take many short turns.
func measureHostCost(ctx context.Context, ingress string) (_ sample, err error) {
	const (
		turns    = 50
		turnTime = 40 * time.Millisecond
		// resumeTime lets a flow regain its speed before its turn.
		resumeTime = 25 * time.Millisecond
	)

	// The first lab has the host programs, and the second does not.
	var labs [2]*lab.Lab
	for i, options := range []lab.Options{{HostIngress: ingress}, {WithoutHostd: []string{"all"}}} {
		options.Name = fmt.Sprint(labName(), "-", i)
		options.Rate = "unlimited"
		options.Congestion = "reno"
		// XDP in a host needs a plain veth, and the labs must differ in nothing but the host programs.
		options.HostPort = lab.HostPortXDP
		options.NoBackPressure = true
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
	// Both flows get up to speed, and the hosts of the first agree on backup paths.
	_, _ = bulk.Goodput(ctx, 500*time.Millisecond)

	var total [2]units.Rate
	for n := range 2 * turns {
		i := whoseTurn(n)
		flows[1-i].SetPaused(true)
		flows[i].SetPaused(false)
		_, _ = bulk.Goodput(ctx, resumeTime) // The next call reports an interruption.
		goodput, err := bulk.Goodput(ctx, turnTime, flows[i])
		if err != nil {
			return nil, err
		}
		total[i] += goodput
	}
	return sample{CostPercent: 100 * (1 - float64(total[0])/float64(total[1]))}, nil
}

// measureStalls measures how long a bulk flow stalls when a link on its path becomes a black hole. direction is
// "forward" or "reverse". Each trial has a flow of another age, to meet TCP's sawtooth at another point.
func measureStalls(ctx context.Context, direction string) (_ sample, err error) {
	const trials = 8
	l, err := lab.Up(ctx, "paper", lab.Options{NoAvoid: true, Name: labName(), Scale: 10, Congestion: "reno"})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, lab.Down(l.Name)) }()

	stalls := make([]float64, trials)
	for i := range stalls {
		src := l.Hosts[i].Name
		dst := l.Hosts[len(l.Hosts)-1-i].Name
		age := time.Duration(300+90*i) * time.Millisecond
		stalls[i], err = measureStall(ctx, l, src, dst, direction == "reverse", age)
		if err != nil {
			return nil, err
		}
	}
	return sample{StallMedian: quantile(stalls, 0.5), StallLongest: slices.Max(stalls)}, nil
}

// measureStall lets a flow run for the time age, and then black-holes the link into the core on its path, in one
// direction. It returns the stall in milliseconds.
func measureStall(ctx context.Context, l *lab.Lab, src, dst string, reverse bool, age time.Duration) (float64, error) {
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

	flow.TakeLongestStall() // Forget any stall so far.
	blackHole := control.Fault{
		Kind:   control.OnLink,
		Nodes:  []string{path[1].Switch, path[2].Switch},
		OneWay: true,
		Loss:   1,
	}
	if _, err := l.AddFault(ctx, blackHole); err != nil {
		return 0, err
	}
	// These are more bytes than the links can hold, so some of them must come by a new path.
	if err := flow.AwaitBytes(ctx, flow.Received()+1_500_000); err != nil {
		return 0, fmt.Errorf("the flow did not get round the black hole: %w", err)
	}
	_, err = l.ClearFaults(ctx, nil)
	return milliseconds(flow.TakeLongestStall()), err
}
