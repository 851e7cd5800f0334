package demo

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"volur/service/localize"
	"volur/switchd/control"
	"volur/testbed/workload"
	"volur/topo/predict"
)

const (
	// The traffic among all hosts is half of what flowCount links carry. It lasts for as long as the step may take.
	load, shrink, longestSearch = 0.06, 10, 30 * time.Second
	silentLoss                  = 0.1
)

var errNotFound = errors.New("the localiser did not name the fault in time")

func (t *tour) findAndAvoid(ctx context.Context) error {
	fault := control.Fault{Kind: control.OnLink, Nodes: []string{"agg6", "core4"}, Loss: silentLoss}
	t.heading("Have the hosts find a fault that stalls nothing: volur fault add link %s --loss 10%%", strings.Join(fault.Nodes, " "))
	if _, err := t.lab.ClearFaults(ctx, nil); err != nil {
		return err
	}
	stop, err := t.startTraffic(ctx)
	if err != nil {
		return err
	}
	defer stop()
	t.say("The black holes are mended, and web-search traffic runs among all hosts.")
	workload.SleepUntil(ctx, time.Now().Add(2*period))
	began := time.Now()
	if _, err := t.lab.AddFault(ctx, fault); err != nil {
		return err
	}
	before, err := t.shareOf(ctx, fault.Nodes, period/2)
	if err != nil {
		return err
	}
	suspect, err := t.awaitNotice(ctx, localize.Component{Kind: localize.Link, Nodes: fault.Nodes})
	if err != nil {
		return err
	}
	t.say("After %.1f s the hosts hear that it is %v.", time.Since(began).Seconds(), suspect.Component)
	workload.SleepUntil(ctx, time.Now().Add(period))
	after, err := t.shareOf(ctx, fault.Nodes, period)
	if err != nil {
		return err
	}
	t.say("They steer round it: it had %.1f%% of the bytes at the cores, and now has %.1f%%.", 100*before, 100*after)
	finding, err := t.lab.Service.Finding(ctx)
	t.say("Probes watch for it to heal. `volur localize` says: %v", finding.Suspects)
	return err
}

func (t *tour) startTraffic(ctx context.Context) (stop func(), _ error) {
	topology := predict.TopologyOf(t.network)
	traffic := workload.Traffic{Sizes: workload.BuiltIn("websearch"), Shrink: shrink, Load: load, Pattern: workload.Uniform}
	schedule, err := workload.Plan(topology, t.lab.Scale, []workload.Traffic{traffic}, longestSearch, 1)
	if err != nil {
		return nil, err
	}
	player, err := workload.Prepare(ctx, t.lab, schedule)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = player.Play(ctx, time.Now(), 0) // fails only across machines
	}()
	return func() {
		cancel()
		<-done
	}, nil
}

func (t *tour) awaitNotice(ctx context.Context, faulty localize.Component) (localize.Suspect, error) {
	for deadline := time.Now().Add(longestSearch); time.Now().Before(deadline); workload.SleepUntil(ctx, time.Now().Add(period/20)) {
		notices, err := t.lab.Hostd.Notices(ctx)
		if err != nil {
			return localize.Suspect{}, err
		}
		for _, notice := range notices {
			if i := slices.IndexFunc(notice.Suspects, func(s localize.Suspect) bool { return s.Is(faulty) }); i >= 0 {
				return notice.Suspects[i], nil
			}
		}
	}
	return localize.Suspect{}, errNotFound
}

// shareOf measures a link's share of the bytes on all links of the cores.
func (t *tour) shareOf(ctx context.Context, ends []string, over time.Duration) (float64, error) {
	var own, all float64
	for _, sign := range []float64{-1, +1} {
		stats, err := t.lab.Stats(ctx, false)
		if err != nil {
			return 0, err
		}
		for _, link := range stats.Links {
			if strings.HasPrefix(link.From, "core") || strings.HasPrefix(link.To, "core") {
				all += sign * float64(link.Bytes)
			}
			if slices.Contains(ends, link.From) && slices.Contains(ends, link.To) {
				own += sign * float64(link.Bytes)
			}
		}
		if sign < 0 {
			workload.SleepUntil(ctx, time.Now().Add(over))
		}
	}
	return own / max(1, all), nil
}
