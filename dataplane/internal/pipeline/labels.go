package pipeline

import (
	"volur/dataplane/drop"
	"volur/dataplane/internal/buffer"
	"volur/dataplane/packet"
	"volur/topo/forward"
)

// handleLabels pops the MPLS labels that name this switch. If one is left, it sends the frame towards the switch
// that this label names. It reports whether it has taken the frame. If not, the frame is routed like any other.
func (s *slowPath) handleLabels(in *Ingress, f *buffer.Frame) (taken bool) {
	for s.pool.Headers(*f).StackLen() > 0 {
		label, ttl := s.pool.Headers(*f).TopLabel()
		waypoint, exists := s.topology.Waypoint(label)
		if !exists {
			in.link.Drop(*f, drop.NoRoute)
			return true
		}
		if waypoint != in.sw.index && ttl > 1 {
			s.forwardLabelled(in, *f, forward.LabelKey(s.topology.SwitchAddrs(waypoint).V4, label))
			return true
		}

		// A frame whose TTL has run out loses all its labels here, and so gets the usual ICMP error.
		s.pool.Headers(*f).PopLabel()
		*f = f.TrimFront(packet.LabelLen)
	}
	return false
}

func (s *slowPath) forwardLabelled(in *Ingress, f buffer.Frame, key forward.Key) {
	out := in.sw.route(&key)
	switch {
	case out == nil:
		in.link.Drop(f, drop.NoRoute)
	case !out.fits(f):
		in.link.Drop(f, drop.TooBig)
	default:
		s.pool.Headers(f).DecrementLabelTTL()
		s.forward(out, f)
	}
}
