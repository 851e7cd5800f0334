package graph

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"

	"volur/internal/input"
	"volur/topo/forward"
)

// Switch i owns block i+1 of 10.0.0.0/8, and fd10:(i+1)::/32. Within either, it is at offset 1, its
// hosts follow from 2, and its ports to other switches from the middle. One route thus reaches all
// of them, and traceroute names the very link on which a packet came in.
const (
	firstIPv4         = 10 << 24
	ipv4SpaceBits     = 24
	firstIPv6Group    = 0xfd10
	smallestBlockBits = 8

	gatewayOffset   = 1
	firstHostOffset = 2
)

var planPrefixes = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("fd10::/16")}

// OverlapsPlan reports whether a prefix holds any address that a topology can have.
func OverlapsPlan(prefix netip.Prefix) bool {
	return slices.ContainsFunc(planPrefixes, prefix.Overlaps)
}

// Addrs is an address in both families.
type Addrs struct {
	V4, V6 netip.Addr
}

// Of returns the address of one family.
func (a Addrs) Of(ipv6 bool) netip.Addr {
	if ipv6 {
		return a.V6
	}
	return a.V4
}

// MAC returns the Ethernet address of the node with these addresses.
func (a Addrs) MAC() [6]byte {
	v4 := a.V4.As4()
	return [6]byte{0x02, 0x00, v4[0], v4[1], v4[2], v4[3]}
}

// Exact returns the prefixes that hold just these addresses.
func (a Addrs) Exact() []netip.Prefix {
	return []netip.Prefix{netip.PrefixFrom(a.V4, 32), netip.PrefixFrom(a.V6, 128)}
}

func (t *Topology) assignAddresses() error {
	t.blockBits = smallestBlockBits
	for i := range t.Switches {
		most := max(len(t.Switches[i].hostPorts), len(t.Switches[i].fabricPorts))
		t.blockBits = max(t.blockBits, 1+bits.Len(uint(most+1)))
	}
	if fit := 1<<(ipv4SpaceBits-t.blockBits) - 1; len(t.Switches) > fit {
		return input.Errorf("10.0.0.0/8 has room for %d switches of this size, not %d: use fewer, or fewer ports on the largest", fit, len(t.Switches))
	}
	for i := range t.Switches {
		sw := &t.Switches[i]
		for n, port := range sw.hostPorts {
			sw.Ports[port].offset = firstHostOffset + uint32(n)
		}
		for n, port := range sw.fabricPorts {
			sw.Ports[port].offset = t.firstPortOffset() + uint32(n)
		}
	}
	return nil
}

func (t *Topology) firstPortOffset() uint32 { return 1<<(t.blockBits-1) + 1 }

func (t *Topology) addrs(sw int, offset uint32) Addrs {
	var v4 [4]byte
	var v6 [16]byte
	binary.BigEndian.PutUint32(v4[:], firstIPv4|uint32(sw+1)<<t.blockBits|offset)
	binary.BigEndian.PutUint32(v6[:], firstIPv6Group<<16|uint32(sw+1))
	binary.BigEndian.PutUint32(v6[12:], offset)
	return Addrs{netip.AddrFrom4(v4), netip.AddrFrom16(v6)}
}

// Block returns the prefixes that hold all addresses of a switch and its hosts.
func (t *Topology) Block(sw int) []netip.Prefix {
	base := t.addrs(sw, 0)
	return []netip.Prefix{netip.PrefixFrom(base.V4, 32-t.blockBits), netip.PrefixFrom(base.V6, 32)}
}

// BlockBits is the binary logarithm of the number of IPv4 addresses in a switch's block.
func (t *Topology) BlockBits() int { return t.blockBits }

// Blocks finds the switches whose blocks have the addresses of a key, for the dataplane. For an address
// in no block it gives a number beyond the last switch. It is the reciprocal of a block's size, times 2^32.
type Blocks uint64

// Blocks returns that of the topology.
func (t *Topology) Blocks() Blocks { return 1 << (32 - t.blockBits) }

// Dst returns the switch of the destination.
func (b Blocks) Dst(k *forward.Key) uint {
	if k.IPv6 {
		return uint(k.Addrs[2]>>32) - (firstIPv6Group<<16 + 1)
	}
	return b.of(uint32(k.Addrs[0]))
}

// Src returns the switch of the source.
func (b Blocks) Src(k *forward.Key) uint {
	if k.IPv6 {
		return uint(k.Addrs[0]>>32) - (firstIPv6Group<<16 + 1)
	}
	return b.of(uint32(k.Addrs[0] >> 32))
}

func (b Blocks) of(ipv4 uint32) uint { return uint(uint64(ipv4-firstIPv4)*uint64(b)>>32) - 1 }

// SwitchAddrs returns a switch's own addresses, which are its hosts' gateways.
func (t *Topology) SwitchAddrs(sw int) Addrs { return t.addrs(sw, gatewayOffset) }

// HostAddrs returns a host's addresses.
func (t *Topology) HostAddrs(host int) Addrs {
	h := &t.Hosts[host]
	return t.addrs(h.Switch, t.Switches[h.Switch].Ports[h.Port].offset)
}

// HostSubnets returns a host's addresses with the length of its rack's subnet.
func (t *Topology) HostSubnets(host int) []netip.Prefix {
	own := t.HostAddrs(host)
	return []netip.Prefix{netip.PrefixFrom(own.V4, 32-t.blockBits), netip.PrefixFrom(own.V6, 64)}
}

// PortAddrs returns what a switch answers from for a packet that came in on port.
func (t *Topology) PortAddrs(sw, port int) Addrs {
	if p := &t.Switches[sw].Ports[port]; !p.Peer.IsHost {
		return t.addrs(sw, p.offset)
	}
	return t.SwitchAddrs(sw)
}

// NodeAddrs returns the addresses of a host or a switch.
func (t *Topology) NodeAddrs(n Node) Addrs {
	if n.IsHost {
		return t.HostAddrs(n.Index)
	}
	return t.SwitchAddrs(n.Index)
}

// NoPort is the Port of the End that Owner returns for a switch's own address.
const NoPort = -1

// Owner returns the host, switch or switch port that has addr.
func (t *Topology) Owner(addr netip.Addr) (End, bool) {
	sw, offset, inPlan := t.locate(addr)
	if !inPlan || sw < 0 || sw >= len(t.Switches) {
		return End{}, false
	}
	s := &t.Switches[sw]
	if n := offset - firstHostOffset; n < uint32(len(s.hostPorts)) {
		return s.Ports[s.hostPorts[n]].Peer, true
	}
	if n := offset - t.firstPortOffset(); n < uint32(len(s.fabricPorts)) {
		return End{Node{Index: sw}, s.fabricPorts[n]}, true
	}
	return End{Node{Index: sw}, NoPort}, offset == gatewayOffset
}

// HostAt returns the name of the host that has addr, or "".
func (t *Topology) HostAt(addr netip.Addr) string {
	if owner, found := t.Owner(addr); found && owner.IsHost {
		return t.Hosts[owner.Index].Name
	}
	return ""
}

func (t *Topology) locate(addr netip.Addr) (sw int, offset uint32, inPlan bool) {
	raw := addr.As16()
	low := binary.BigEndian.Uint32(raw[12:])
	if addr.Is4() {
		return int(low&(1<<ipv4SpaceBits-1)>>t.blockBits) - 1, low & (1<<t.blockBits - 1), low>>ipv4SpaceBits == firstIPv4>>ipv4SpaceBits
	}
	inPlan = binary.BigEndian.Uint16(raw[:]) == firstIPv6Group && binary.BigEndian.Uint64(raw[4:]) == 0
	return int(binary.BigEndian.Uint16(raw[2:])) - 1, low, inPlan
}
