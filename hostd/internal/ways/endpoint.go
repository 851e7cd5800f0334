// Package ways predicts the paths of a connection's ways, and searches for better ways. A way is the header fields
// that select a connection's paths in both directions: the client's port on the wire, or the flow labels.
//
// The package only computes. It has no shared state, and touches neither the kernel nor the network.
package ways

import (
	"volur/bpf"
	"volur/hostd/control"
	"volur/topo/forward"
	"volur/topo/predict"
)

// An Endpoint identifies one host's end of a TCP connection, with all that is needed to predict its paths.
type Endpoint struct {
	// Tuple has the addresses and ports as the host's socket has them.
	Tuple bpf.Tuple
	// Role is bpf.RoleClient, bpf.RoleServer, or bpf.RoleUnknown for a connection that began before hostd.
	Role uint8
	// Host and Peer name the local and the remote host. Either is "" if its address belongs to no host.
	Host string
	Peer string
	// Labels returns the MPLS labels of the stitches in force. If it is nil, stitches are ignored.
	Labels func() control.Labelling
}

// IsIPv6 reports whether the connection runs over IPv6, and so moves by flow label and not by port.
func (e *Endpoint) IsIPv6() bool {
	local, _ := e.Tuple.Ends()
	return local.Addr().Is6()
}

// Headers returns the headers that the endpoint sends and receives when the connection takes a way.
func (e *Endpoint) Headers(way bpf.Way) (out, in forward.Header) {
	local, remote := e.Tuple.WithClientPort(e.Role, uint16(way.Port)).Ends()
	out = forward.Header{
		Src:       local.Addr(),
		Dst:       remote.Addr(),
		Proto:     forward.TCP,
		SrcPort:   local.Port(),
		DstPort:   remote.Port(),
		FlowLabel: way.LabelOut,
	}

	in = out.Reply()
	in.FlowLabel = way.LabelIn
	if way.PortIn != 0 {
		// Each direction of a balanced connection has its own rewritten port.
		incoming := e.Tuple.WithClientPort(e.Role, uint16(way.PortIn))
		in.SrcPort = incoming.RemotePort
		in.DstPort = incoming.LocalPort
	}

	if e.Labels == nil {
		return out, in
	}
	labels := e.Labels()
	return labels.Apply(out), labels.Apply(in)
}

// Paths predicts both directions of a way, each as far as it goes. routed is true if both reach their destination.
func (e *Endpoint) Paths(network *predict.Network, way bpf.Way) (path, reverse predict.Path, routed bool) {
	out, in := e.Headers(way)
	path, pathErr := network.Predict(out)
	reverse, reverseErr := network.Predict(in)
	return path, reverse, pathErr == nil && reverseErr == nil
}
