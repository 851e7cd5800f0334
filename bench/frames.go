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
	pathPatience = 20 * time.Second
	warmUp       = 200 * time.Millisecond
)

func (r *rig) testerConfig(o *Options) tester.Config {
	t := r.site.Chain
	src, dst := t.HostAddrs(0), t.HostAddrs(1)
	config := tester.Config{
		TX: r.tx, RX: r.rx, CPUs: o.GeneratorCPUs, Outer: r.site.Outer,
		Envelope: packet.Envelope{DstMAC: packet.MACOf(t.SwitchAddrs(0).MAC()), SrcMAC: packet.MACOf(src.MAC()), Src: src.V4, Dst: dst.V4, TTL: 255},
		Greeting: packet.Neighbour{Sender: dst.V4, Wanted: t.SwitchAddrs(t.Hosts[1].Switch).V4}.AppendRequest(nil, packet.MACOf(dst.MAC())),
	}
	if len(o.DstMAC) == 6 {
		config.Envelope.DstMAC = packet.MACOf([6]byte(o.DstMAC))
	}
	return config
}

func measureFrames(ctx context.Context, o *Options, forwarder peer.Forwarder, sizes tester.Sizes) (figures sample, err error) {
	err = withRig(ctx, o, forwarder, func(r *rig) (err error) {
		t, err := tester.Open(r.testerConfig(o))
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, t.Close()) }()
		load := tester.Load{Sizes: sizes, Flows: o.Flows, PerSecond: o.Mpps * 1e6, Duration: min(warmUp, o.Duration)}
		if err := t.AwaitPath(ctx, pathPatience); err != nil {
			return err
		}
		if _, err := t.Run(ctx, load, func() {}); err != nil {
			return err
		}
		load.Duration = o.Duration
		figures, err = runLoad(ctx, t, load, o.CPUs)
		if err == nil && o.ZeroLoss {
			figures[ZeroLossMpps], err = searchZeroLoss(ctx, t, load, figures[OfferedMpps]*1e6)
		}
		return err
	})
	if forwarder.Elsewhere {
		delete(figures, CPUPerPacket)
	}
	return figures, err
}

func runLoad(ctx context.Context, t *tester.Tester, load tester.Load, cpus []int) (sample, error) {
	var busy time.Duration
	began, idleBefore := time.Now(), machine.IdleTime(cpus)
	result, err := t.Run(ctx, load, func() {
		busy = time.Duration(len(cpus))*time.Since(began) - (machine.IdleTime(cpus) - idleBefore)
	})
	if err != nil {
		return nil, err
	}
	seconds := load.Duration.Seconds()
	microseconds := func(quantile float64) float64 { return float64(result.Latency(quantile)) / 1e3 }
	return sample{
		Mpps: float64(result.InTime) / seconds / 1e6, OfferedMpps: float64(result.Sent) / seconds / 1e6,
		Gbps:        8 * float64(result.InTimeBytes+result.InTime*(packet.WireOverhead-tester.ChecksumLen)) / seconds / 1e9,
		LossPercent: 100 * (1 - float64(result.Received)/float64(max(1, result.Sent))), Reordered: float64(result.Reordered),
		CPUPerPacket: float64(max(0, busy)) / float64(max(1, result.InTime)),
		LatencyP50:   microseconds(0.5), LatencyP99: microseconds(0.99), LatencyP999: microseconds(0.999),
	}, nil
}

func searchZeroLoss(ctx context.Context, t *tester.Tester, load tester.Load, ceiling float64) (mpps float64, err error) {
	rate, err := tester.ZeroLossRate(ceiling, func(perSecond float64) (float64, bool, error) {
		load.PerSecond = perSecond
		result, err := t.Run(ctx, load, func() {})
		return float64(result.Sent) / load.Duration.Seconds(), result.Received == result.Sent, err
	})
	return rate / 1e6, err
}
