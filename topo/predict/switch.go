package predict

import (
	"fmt"
	"sync"

	"volur/topo/forward"
)

// A compiledSwitch is a switch's forwarding table, with what limits the prediction of its choices.
type compiledSwitch struct {
	*forward.Table
	isLinux bool
	// isOpaque says that packets may not even follow the switch's routes.
	isOpaque bool
	// unpredictable is the reason why the header does not decide the switch's choice of next hop, or "".
	unpredictable string
}

// compileLazily returns a function that compiles a switch's state when a path first crosses the switch.
func compileLazily(state func() *forward.State) func() *compiledSwitch {
	return sync.OnceValue(func() *compiledSwitch {
		s := state()
		return &compiledSwitch{
			Table:         forward.CompileSmall(s),
			isLinux:       s.Hash.IsLinux(),
			isOpaque:      s.Kind == forward.Opaque,
			unpredictable: s.Unpredictable,
		}
	})
}

// nextHops returns the entry for a key's destination.
func (s *compiledSwitch) nextHops(key *forward.Key) *forward.Entry { return s.Entry(s.Lookup(key)) }

// whyUnpredictable returns the reason why the switch's choice among next hops cannot be predicted for a key, or "".
func (s *compiledSwitch) whyUnpredictable(key *forward.Key) string {
	if s.unpredictable == "" && s.isLinux && (key.IPv6 || !forward.HasPorts(key.Proto) && key.Proto > forward.ICMP) {
		return "is a Linux router, whose choice is known only for TCP, UDP and ICMP over IPv4"
	}
	return s.unpredictable
}

// isUnpredictable reports whether the switch's port for a key cannot be predicted.
// A switch that has only one next hop for the key is predictable however it chooses, unless it is opaque.
func (s *compiledSwitch) isUnpredictable(key *forward.Key) bool {
	return s.isOpaque || s.whyUnpredictable(key) != "" && s.nextHops(key).Multipath()
}

// unpredictableAt returns the ErrUnpredictable that names a switch and its reason.
func (n *Network) unpredictableAt(sw int, key *forward.Key) error {
	name := n.topology.Switches[sw].Name
	return fmt.Errorf("%w: %s %s", ErrUnpredictable, name, n.switches[sw]().whyUnpredictable(key))
}
