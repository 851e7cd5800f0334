package testbed

// This file converts between the public types and the internal types that the rest of Volur uses.
// Where two structs have the same fields, Go converts them itself.

import (
	hostd "volur/hostd/control"
	"volur/internal/input/units"
	"volur/service/localize"
	switchd "volur/switchd/control"
	"volur/testbed/lab"
	"volur/testbed/results"
	"volur/topo"
	"volur/topo/balance"
	"volur/topo/predict"
)

// convertEach converts the elements of a slice. A nil slice stays nil, as JSON tells it from an empty one.
func convertEach[From, To any](from []From, convert func(From) To) []To {
	if from == nil {
		return nil
	}
	to := make([]To, len(from))
	for i, element := range from {
		to[i] = convert(element)
	}
	return to
}

func internalOptions(o Options) lab.Options {
	return lab.Options{
		Name:            o.Name,
		Scale:           o.Scale,
		Rate:            o.Rate,
		Loss:            o.Loss,
		Group:           o.Group,
		Linux:           o.Linux,
		Routing:         o.Routing,
		RouterCommand:   o.RouterCommand,
		Wire:            o.Wire,
		Balance:         o.Balance,
		Balancing:       balance.Settings(o.Balancing),
		Workers:         o.Workers,
		CPUs:            o.CPUs,
		BusyPoll:        o.BusyPoll,
		KeepAwake:       o.KeepAwake,
		Mode:            o.Mode,
		NoSupervise:     o.NoSupervise,
		Machines:        o.Machines,
		Encapsulation:   o.Encapsulation,
		LAN:             o.LAN,
		Congestion:      o.Congestion,
		NoReroute:       o.NoReroute,
		NoAvoid:         o.NoAvoid,
		Probes:          o.Probes,
		NoDissemination: o.NoDissemination,
		WithoutHostd:    o.WithoutHostd,
		HostIngress:     o.HostIngress,
		HostTC:          o.HostTC,
		Connections:     o.Connections,
		NoBackPressure:  o.NoBackPressure,
		HostPort:        o.HostPort,
		MergeWindow:     o.MergeWindow,
		ProbeSweep:      o.ProbeSweep,
	}
}

func publicHost(h lab.Host) Host { return Host(h) }

func internalFault(f Fault) switchd.Fault {
	return switchd.Fault{
		Kind:    switchd.FaultKind(f.Kind),
		Nodes:   f.Nodes,
		OneWay:  f.OneWay,
		Loss:    f.Loss,
		Burst:   f.Burst,
		BER:     f.BER,
		Corrupt: f.Corrupt,
		Match:   f.Match,
		Seed:    f.Seed,
		Down:    f.Down,
		Flap:    f.Flap,
		Reboot:  f.Reboot,
		After:   f.After,
		For:     f.For,

		Delay:     f.Delay,
		Jitter:    f.Jitter,
		Rate:      units.Rate(f.Rate),
		Reorder:   f.Reorder,
		Duplicate: f.Duplicate,
		Pause:     f.Pause,
		Kill:      f.Kill,
	}
}

func internalLinkChange(c LinkChange) switchd.LinkChange { return switchd.LinkChange(c) }

func publicStats(s switchd.Stats) Stats {
	return Stats{
		Faithful:        s.Faithful,
		Problems:        s.Problems,
		Seconds:         s.Seconds,
		FramesIn:        s.FramesIn,
		FramesOut:       s.FramesOut,
		InFlight:        s.InFlight,
		MadeBySwitches:  s.MadeBySwitches,
		TakenBySwitches: s.TakenBySwitches,
		Drops:           s.Drops,
		MachineDrops:    s.MachineDrops,
		Lateness:        Lateness(s.Lateness),
		Contention:      Contention(s.Contention),
		Busy:            s.Busy,
		Buffers:         Buffers(s.Buffers),
		Links:           convertEach(s.Links, func(l switchd.LinkStats) LinkStats { return LinkStats(l) }),
		Warnings:        s.Warnings,
	}
}

func internalMove(m Move) hostd.Move { return hostd.Move(m) }

func publicFlow(f hostd.Flow) Flow {
	return Flow{
		Src:           f.Src,
		Dst:           f.Dst,
		SrcPort:       f.SrcPort,
		DstPort:       f.DstPort,
		Peer:          f.Peer,
		Role:          f.Role,
		State:         f.State,
		Way:           publicWay(f.Way),
		Spares:        f.Spares,
		Sent:          f.Sent,
		Retransmitted: f.Retransmitted,
		Segments:      f.Segments,
		Paths:         convertEach(f.Paths, func(s hostd.PathShare) PathShare { return PathShare(s) }),
		Flowlets:      f.Flowlets,
		Legs:          convertEach(f.Legs, func(l hostd.Leg) Leg { return Leg(l) }),
	}
}

func publicWay(w hostd.Way) Way {
	return Way{
		WirePort:         w.WirePort,
		ReverseWirePort:  w.ReverseWirePort,
		FlowLabel:        w.FlowLabel,
		ReverseFlowLabel: w.ReverseFlowLabel,
		Hops:             convertEach(w.Hops, publicHop),
		ReverseHops:      convertEach(w.ReverseHops, publicHop),
	}
}

func publicHop(h predict.Hop) topo.Hop { return topo.Hop(h) }

func internalLocalizeOptions(o LocalizeOptions) localize.Options {
	return localize.Options{Method: localize.Method(o.Method), Threshold: o.Threshold, Window: o.Window}
}

func publicComponent(c localize.Component) Component {
	return Component{Kind: FaultKind(c.Kind), Nodes: c.Nodes, OneWay: c.OneWay}
}

func internalComponent(c Component) localize.Component {
	return localize.Component{Kind: localize.Kind(c.Kind), Nodes: c.Nodes, OneWay: c.OneWay}
}

func publicSuspect(s localize.Suspect) Suspect {
	return Suspect{
		Component:    publicComponent(s.Component),
		Loss:         s.Loss,
		Evidence:     s.Evidence,
		Alternatives: convertEach(s.Alternatives, publicComponent),
		Sizes:        convertEach(s.Sizes, func(b localize.SizeBand) SizeBand { return SizeBand(b) }),
		Pairs:        convertEach(s.Pairs, func(p localize.Pair) HostPair { return HostPair(p) }),
		IPVersion:    s.IPVersion,
		SparesProbes: s.SparesProbes,
	}
}

func internalSuspect(s Suspect) localize.Suspect {
	return localize.Suspect{
		Component:    internalComponent(s.Component),
		Loss:         s.Loss,
		Evidence:     s.Evidence,
		Alternatives: convertEach(s.Alternatives, internalComponent),
		Sizes:        convertEach(s.Sizes, func(b SizeBand) localize.SizeBand { return localize.SizeBand(b) }),
		Pairs:        convertEach(s.Pairs, func(p HostPair) localize.Pair { return localize.Pair(p) }),
		IPVersion:    s.IPVersion,
		SparesProbes: s.SparesProbes,
	}
}

func publicEstimate(e results.Estimate) Estimate { return Estimate(e) }

func internalEstimate(e Estimate) results.Estimate { return results.Estimate(e) }
