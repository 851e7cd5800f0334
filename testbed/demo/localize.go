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
	// backgroundLoad makes the traffic among all hosts half of what flowCount links can carry.
	backgroundLoad = 0.06
	// backgroundShrink divides the sizes of that traffic's flows.
	backgroundShrink = 10
	// searchTimeout is how long the localiser has to find the fault, and so how long the traffic lasts.
	searchTimeout = 30 * time.Second
	// silentLoss is the share of frames that the faulty link drops.
	silentLoss = 0.1
)

var errNotFound = errors.New("the localiser did not name the fault in time")

// findAndAvoid injects a loss that is too small to stall a connection, and shows the hosts find it and avoid it.
func (t *tour) findAndAvoid(ctx context.Context) error {
	link := []string{"agg6", "core4"}
	t.heading("Let the hosts find a fault that stalls nothing: volur fault add link %s --loss 10%%",
		strings.Join(link, " "))
	if _, err := t.lab.ClearFaults(ctx, nil); err != nil {
		return err
	}
	stopTraffic, err := t.startTraffic(ctx)
	if err != nil {
		return err
	}
	defer stopTraffic()
	t.say("The black holes are cleared, and web-search traffic runs among all hosts.")
	if err := sleep(ctx, 2*period); err != nil {
		return err
	}

	start := time.Now()
	if _, err := t.lab.AddFault(ctx, control.Fault{Kind: control.OnLink, Nodes: link, Loss: silentLoss}); err != nil {
		return err
	}
	shareBefore, err := t.shareOfCoreBytes(ctx, link, period/2)
	if err != nil {
		return err
	}
	suspect, err := t.awaitSuspect(ctx, localize.Component{Kind: localize.Link, Nodes: link})
	if err != nil {
		return err
	}
	t.say("After %.1f s the hosts hear that it is %v.", time.Since(start).Seconds(), suspect.Component)

	if err := sleep(ctx, period); err != nil {
		return err
	}
	shareAfter, err := t.shareOfCoreBytes(ctx, link, period)
	if err != nil {
		return err
	}
	t.say("They steer round it: it had %.1f%% of the bytes at the cores, and now has %.1f%%.",
		100*shareBefore, 100*shareAfter)

	finding, err := t.lab.Service.Finding(ctx)
	t.say("Probes watch for it to recover. `volur localize` says: %v", finding.Suspects)
	return err
}

// startTraffic starts web-search traffic among all hosts.
func (t *tour) startTraffic(ctx context.Context) (stop func(), _ error) {
	traffic := []workload.Traffic{{
		Sizes:   workload.BuiltIn("websearch"),
		Shrink:  backgroundShrink,
		Load:    backgroundLoad,
		Pattern: workload.Uniform,
	}}
	const seed = 1
	schedule, err := workload.NewSchedule(predict.TopologyOf(t.network), t.lab.Scale, traffic, searchTimeout, seed)
	if err != nil {
		return nil, err
	}
	player, err := workload.NewPlayer(ctx, t.lab, schedule)
	if err != nil {
		return nil, err
	}

	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = player.Play(ctx, time.Now(), 0) // fails only in a distributed lab
	}()
	return func() {
		cancel()
		<-done
	}, nil
}

// awaitSuspect waits until the hosts have received a verdict that names the faulty component.
func (t *tour) awaitSuspect(ctx context.Context, faulty localize.Component) (localize.Suspect, error) {
	deadline := time.Now().Add(searchTimeout)
	for time.Now().Before(deadline) {
		notices, err := t.lab.Hostd.Verdicts(ctx)
		if err != nil {
			return localize.Suspect{}, err
		}
		for _, notice := range notices {
			for _, suspect := range notice.Suspects {
				if suspect.Is(faulty) {
					return suspect, nil
				}
			}
		}
		if err := sleep(ctx, period/20); err != nil {
			return localize.Suspect{}, err
		}
	}
	return localize.Suspect{}, errNotFound
}

// shareOfCoreBytes measures, for the time d, what share of the bytes on all the core switches' links is on one link.
func (t *tour) shareOfCoreBytes(ctx context.Context, link []string, d time.Duration) (float64, error) {
	linkBefore, coresBefore, err := t.countBytes(ctx, link)
	if err != nil {
		return 0, err
	}
	if err := sleep(ctx, d); err != nil {
		return 0, err
	}
	linkAfter, coresAfter, err := t.countBytes(ctx, link)
	if err != nil {
		return 0, err
	}
	return (linkAfter - linkBefore) / max(1, coresAfter-coresBefore), nil
}

// countBytes returns the bytes so far on the link between two nodes, and on all the core switches' links.
func (t *tour) countBytes(ctx context.Context, link []string) (onLink, atCores float64, _ error) {
	stats, err := t.lab.Stats(ctx, false)
	if err != nil {
		return 0, 0, err
	}
	for _, direction := range stats.Links {
		if isCore(direction.From) || isCore(direction.To) {
			atCores += float64(direction.Bytes)
		}
		if slices.Contains(link, direction.From) && slices.Contains(link, direction.To) {
			onLink += float64(direction.Bytes)
		}
	}
	return onLink, atCores, nil
}

func isCore(node string) bool { return strings.HasPrefix(node, "core") }
