package bench

import (
	"context"
	"errors"
	"time"

	"volur/bench/internal/peer"
	"volur/bench/internal/tester"
	"volur/dataplane/packet"
	"volur/internal/machine"
)

const (
	// pathTimeout is how long a forwarder may take to pass its first frame.
	pathTimeout = 20 * time.Second
	warmUpTime  = 200 * time.Millisecond
)

// testerConfig makes the tester play the two hosts of the rig's chain.
func (r *rig) testerConfig(o *Options) tester.Config {
	t := r.site.Chain
	src, dst := t.HostAddrs(0), t.HostAddrs(1)
	arp := packet.Neighbour{Sender: dst.V4, Wanted: t.SwitchAddrs(t.Hosts[1].Switch).V4}
	config := tester.Config{
		TX:    r.tx,
		RX:    r.rx,
		CPUs:  o.GeneratorCPUs,
		Outer: r.site.Outer,
		Envelope: packet.Envelope{
			DstMAC: packet.MACOf(t.SwitchAddrs(0).MAC()),
			SrcMAC: packet.MACOf(src.MAC()),
			Src:    src.V4,
			Dst:    dst.V4,
			TTL:    255,
		},
		LearningFrame: arp.AppendRequest(nil, packet.MACOf(dst.MAC())),
	}
	if len(o.DstMAC) == 6 {
		config.Envelope.DstMAC = packet.MACOf([6]byte(o.DstMAC))
	}
	return config
}

// measureFrames sends UDP frames through a forwarder, and measures their rate, loss and latency.
func measureFrames(
	ctx context.Context, o *Options, forwarder peer.Forwarder, sizes tester.Sizes,
) (figures sample, err error) {
	err = withRig(ctx, o, forwarder, func(r *rig) (err error) {
		t, err := tester.Open(r.testerConfig(o))
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, t.Close()) }()
		if err := t.AwaitPath(ctx, sizes, pathTimeout); err != nil {
			return err
		}
		if err := r.site.RaisePriority(); err != nil {
			return err
		}

		load := tester.Load{Sizes: sizes, Flows: o.Flows, PerSecond: o.Mpps * 1e6, Duration: o.Duration}
		warmUp := load
		warmUp.Duration = min(warmUpTime, o.Duration)
		if _, err := t.Run(ctx, warmUp, func() {}); err != nil {
			return err
		}

		figures, err = runLoad(ctx, t, load, o.CPUs)
		if err == nil && o.ZeroLoss {
			figures[ZeroLossMpps], err = searchZeroLoss(ctx, t, load, figures[OfferedMpps]*1e6)
		}
		return err
	})
	if forwarder.UsesOtherCPUs {
		delete(figures, CPUPerPacket)
	}
	return figures, err
}

// PacketRate briefly measures how many million frames of 64 B Volur forwards over some hops in a second.
func PacketRate(ctx context.Context, hops int) (mpps float64, err error) {
	cases, err := suiteOptions([]string{"volur"}, hops, time.Second/2).Cases()
	if err != nil {
		return 0, err
	}
	awaitIdle()
	figures, err := cases[0].measure(ctx)
	return figures[Mpps], err
}

// runLoad sends one load. The CPU time that it reports is the time that the given CPUs were not idle.
func runLoad(ctx context.Context, t *tester.Tester, load tester.Load, cpus []int) (sample, error) {
	var busy time.Duration
	began := time.Now()
	idleBefore := machine.IdleTime(cpus)
	result, err := t.Run(ctx, load, func() {
		available := time.Duration(len(cpus)) * time.Since(began)
		idle := machine.IdleTime(cpus) - idleBefore
		busy = max(0, available-idle)
	})
	if err != nil {
		return nil, err
	}

	seconds := load.Duration.Seconds()
	wireBytes := result.InTimeBytes + result.InTime*(packet.WireOverhead-tester.ChecksumLen)
	microseconds := func(quantile float64) float64 { return float64(result.Latency(quantile)) / 1e3 }
	return sample{
		Mpps:            float64(result.InTime) / seconds / 1e6,
		OfferedMpps:     float64(result.Sent) / seconds / 1e6,
		Gbps:            8 * float64(wireBytes) / seconds / 1e9,
		LossPercent:     100 * (1 - float64(result.Received)/float64(max(1, result.Sent))),
		SinkLossPercent: 100 * float64(result.DroppedAtSink) / float64(max(1, result.Sent)),
		Reordered:       float64(result.Reordered),
		CPUPerPacket:    float64(busy) / float64(max(1, result.InTime)),
		LatencyP50:      microseconds(0.5),
		LatencyP99:      microseconds(0.99),
		LatencyP999:     microseconds(0.999),
	}, nil
}

// searchZeroLoss returns the highest rate without loss in Mpps. maxRate is in frames a second.
func searchZeroLoss(ctx context.Context, t *tester.Tester, load tester.Load, maxRate float64) (float64, error) {
	rate, err := tester.ZeroLossRate(maxRate, func(perSecond float64) (offered float64, lossless bool, err error) {
		load.PerSecond = perSecond
		result, err := t.Run(ctx, load, func() {})
		return float64(result.Sent) / load.Duration.Seconds(), result.Received == result.Sent, err
	})
	return rate / 1e6, err
}
