package graph

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
)

// dumbbellPreset has two switches with as many hosts each, and one bottleneck between them.
func dumbbellPreset(arguments string) (*Topology, error) {
	const (
		usage = "the number of pairs, and optionally the bottleneck's rate, delay and buffer: " +
			"write it like dumbbell:2,100Mbit,5ms,125KB"
		// The hosts' links are this many times as fast, so that the queue builds at the bottleneck.
		accessFactor = 10
	)
	texts := strings.Split(arguments, ",")
	if len(texts) > 4 {
		return nil, input.Errorf("dumbbell takes %s", usage)
	}
	var pairs int
	name, err := readParameters("dumbbell", texts[0], usage, []parameter{{"the number of pairs", 1, 4096, &pairs}})
	if err != nil {
		return nil, err
	}
	bottleneck, err := parseBottleneck(texts[1:])
	if err != nil {
		return nil, fmt.Errorf("dumbbell takes %s: %w", usage, err)
	}
	access := presetLink(accessFactor*bottleneck.Shapes[0].Rate, 0)

	b := newPresetBuilder(name)
	switches := b.addTier("s", 2, 0)
	b.addHosts(switches, pairs, access)
	b.link(switches[0], switches[1], bottleneck)
	return b.finish()
}

// parseBottleneck parses a rate, a delay and a buffer, of which the last ones may be missing.
func parseBottleneck(texts []string) (LinkSettings, error) {
	// A smaller default would leave TCP too few packets in flight to notice a loss.
	const leastBuffer = 30 * units.KB
	shape := Shape{Rate: 100 * units.Mbit, Delay: 5 * time.Millisecond}
	var rateErr, delayErr, bufferErr error
	if len(texts) > 0 {
		shape.Rate, rateErr = units.ParseRate(texts[0])
	}
	if rateErr == nil && shape.Rate == units.Unlimited {
		rateErr = input.Errorf("a bottleneck cannot be unlimited")
	}
	if len(texts) > 1 {
		shape.Delay, delayErr = units.ParseDuration(texts[1])
	}
	bandwidthDelay := float64(shape.Rate) / 8 * 2 * shape.Delay.Seconds()
	shape.Buffer = max(leastBuffer, units.Size(min(bandwidthDelay, float64(256*units.MB))))
	if len(texts) > 2 {
		shape.Buffer, bufferErr = units.ParseSize(texts[2])
	}

	settings := DefaultLink()
	settings.Shapes = [2]Shape{shape, shape}
	return settings, cmp.Or(rateErr, delayErr, bufferErr, shape.Check(settings.MTU))
}
