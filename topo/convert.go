package topo

// This file converts between the public types and the internal types that the rest of Volur uses.

import (
	"iter"
	"unsafe"

	"volur/topo/forward"
	"volur/topo/predict"
)

func (n *Network) predictor() *predict.Network { return (*predict.Network)(n) }

func internalHeader(h Header) forward.Header {
	return forward.Header{
		Src:       h.Src,
		Dst:       h.Dst,
		Proto:     forward.Proto(h.Proto),
		SrcPort:   h.SrcPort,
		DstPort:   h.DstPort,
		FlowLabel: h.FlowLabel,
		Labels:    forward.Labels(h.Labels),
	}
}

func publicHeader(h forward.Header) Header {
	return Header{
		Src:       h.Src,
		Dst:       h.Dst,
		Proto:     Proto(h.Proto),
		SrcPort:   h.SrcPort,
		DstPort:   h.DstPort,
		FlowLabel: h.FlowLabel,
		Labels:    Labels(h.Labels),
	}
}

// A path is converted in place, as a copy would add an allocation to every prediction. That is safe while both types
// of hop have the same fields, and this line compiles only then.
var _ = Hop(predict.Hop{})

func internalPath(p Path) predict.Path { return *(*predict.Path)(unsafe.Pointer(&p)) }

func publicPath(p predict.Path) Path { return *(*Path)(unsafe.Pointer(&p)) }

func publicPaths(paths iter.Seq[predict.Path]) iter.Seq[Path] {
	if paths == nil {
		return nil
	}
	return func(yield func(Path) bool) {
		paths(func(p predict.Path) bool { return yield(publicPath(p)) })
	}
}

func internalGoal(g Goal) predict.Goal {
	return predict.Goal{
		Path:        internalPath(g.Path),
		ReversePath: internalPath(g.ReversePath),
		Via:         g.Via,
		ReverseVia:  g.ReverseVia,
		ByFlowLabel: g.ByFlowLabel,
		Avoid:       g.Avoid,
	}
}

func publicSteering(s predict.Steering) Steering {
	return Steering{Header: publicHeader(s.Header), Reply: publicHeader(s.Reply)}
}
