package demo

import (
	"context"
	"errors"
	"fmt"

	"volur/internal/input/units"
	"volur/switchd/control"
	"volur/testbed/bulk"
	"volur/testbed/lab"
)

// PacketRateFunc measures how many million frames of 64 B cross that many switches in a second, on AF_XDP.
type PacketRateFunc func(ctx context.Context, hops int) (mpps float64, err error)

// showSpeed measures each kind of host port at what it is best at.
func (t *tour) showSpeed(ctx context.Context, name string, packetRate PacketRateFunc) error {
	const hops = 5
	t.heading("See how fast it is without a scale: volur bench --hops %d", hops)
	mpps, err := packetRate(ctx, hops)
	if err != nil {
		return fmt.Errorf("measure the packet rate: %w", err)
	}
	t.say("On AF_XDP, %.2f million packets of 64 B cross %d switches in a second.", mpps, hops)
	return t.showFastFlow(ctx, name)
}

func (t *tour) showFastFlow(ctx context.Context, name string) (err error) {
	l, err := lab.Up(ctx, "paper", lab.Options{Name: name, Rate: "10Gbit", HostPort: lab.HostPortOffload})
	if err != nil {
		if ctx.Err() == nil {
			t.say("No 10 Gbit/s flow was measured, because a lab with offloaded ports did not come up: %v", err)
		}
		return ctx.Err()
	}
	defer func() { err = errors.Join(err, lab.Down(name)) }()

	flow, err := bulk.Start(ctx, l, srcHost, dstHost, 0)
	if err != nil {
		return err
	}
	defer flow.Close()

	// Slow start is left out of the goodput and of the counters.
	if err := sleep(ctx, period/2); err != nil {
		return err
	}
	_, resetErr := l.Stats(ctx, true)
	goodput, goodputErr := bulk.Goodput(ctx, period, flow)
	stats, statsErr := l.Stats(ctx, false)
	if err := errors.Join(resetErr, goodputErr, statsErr); err != nil {
		return err
	}
	t.say("On offloaded ports, one TCP flow from %s to %s gets %.2f Gbit/s over links of 10 Gbit/s.",
		srcHost, dstHost, float64(goodput)/float64(units.Gbit))
	t.say("%s", control.DescribeFaithfulness(stats))
	return nil
}
