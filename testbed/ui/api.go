package ui

import (
	"cmp"
	"context"
	"math"
	"slices"

	hostdcontrol "volur/hostd/control"
	"volur/internal/input/units"
	"volur/internal/localapi"
	"volur/topo/draw"
	"volur/topo/forward"
	"volur/topo/predict"
)

// maxFlowsShown limits the page's list of a host's connections.
const maxFlowsShown = 50

// describeLab returns what the page needs only once: the lab's nodes, and where to draw them.
func (s *server) describeLab(ctx context.Context, _ localapi.NoBody) (map[string]any, error) {
	network, err := s.lab.Network(ctx)
	if err != nil {
		return nil, err
	}
	topology := predict.TopologyOf(network)
	s.topology.Store(topology)
	return map[string]any{
		"name":               s.lab.Name,
		"scale":              s.lab.Scale,
		"hosts":              s.lab.Hosts,
		"switches":           s.lab.Switches,
		"layout":             draw.NewLayout(topology),
		"further_interfaces": s.lab.FurtherInterfaces,
	}, nil
}

func (s *server) currentState(context.Context, localapi.NoBody) (labState, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	state := s.state
	state.FaultNotes = noteFaults(s.topology.Load(), state.Faults)
	for _, suspect := range state.Suspects {
		state.SuspectScopes = append(state.SuspectScopes, suspect.Scope())
	}
	return state, nil
}

// A pathQuery names two hosts, and has the rest of a header as the user typed it.
type pathQuery struct {
	Src, Dst     string
	Proto        string
	Sport, Dport string
}

// predictedPaths has the paths of a header and of its reply.
type predictedPaths struct {
	Hops        predict.Path `json:"hops"`
	ReverseHops predict.Path `json:"reverse_hops"`
	// Note is set if either path ends early, and says why.
	Note string `json:"note"`
}

func (s *server) predictPaths(ctx context.Context, query pathQuery) (predictedPaths, error) {
	header, err := s.parseHeader(query)
	if err != nil {
		return predictedPaths{}, err
	}
	network, err := s.lab.Network(ctx)
	if err != nil {
		return predictedPaths{}, err
	}
	labelling, err := s.lab.Hostd.Labelling(ctx)
	if err != nil {
		return predictedPaths{}, err
	}

	hops, forwardErr := network.Predict(labelling.Apply(header))
	reverseHops, reverseErr := network.Predict(labelling.Apply(header.Reply()))
	paths := predictedPaths{Hops: hops, ReverseHops: reverseHops}
	if err := cmp.Or(forwardErr, reverseErr); err != nil {
		paths.Note = err.Error()
	}
	return paths, nil
}

func (s *server) parseHeader(query pathQuery) (forward.Header, error) {
	src, srcErr := s.lab.Interface(query.Src)
	dst, dstErr := s.lab.Interface(query.Dst)
	proto, protoErr := forward.ParseProto(query.Proto)
	srcPort, srcPortErr := units.ParseInt[uint16]("the source port", query.Sport, 0, math.MaxUint16)
	dstPort, dstPortErr := units.ParseInt[uint16]("the destination port", query.Dport, 0, math.MaxUint16)

	header := forward.Header{Src: src.IP, Dst: dst.IP, Proto: proto, SrcPort: srcPort, DstPort: dstPort}
	return header, cmp.Or(srcErr, dstErr, protoErr, srcPortErr, dstPortErr)
}

// listOpenFlows returns the open connections of query.Src. If query.Dst is set, it returns only those with that host.
func (s *server) listOpenFlows(ctx context.Context, query pathQuery) ([]hostdcontrol.Flow, error) {
	flows, err := s.lab.Hostd.Flows(ctx, query.Src)
	if err != nil {
		return nil, err
	}
	flows = slices.DeleteFunc(flows, func(f hostdcontrol.Flow) bool {
		return f.State == "closed" || (query.Dst != "" && f.Peer != query.Dst)
	})
	return flows[:min(len(flows), maxFlowsShown)], nil
}
