package graph

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"

	"volur/internal/input"
	"volur/topo/forward"
)

// Each switch owns a block of addresses in each family. Switch i has block number i+1 of 10.0.0.0/8, whose blocks are
// all of one size, and fd10:(i+1)::/32. Within a block, the switch itself is at offset 1, its hosts follow from offset
// 2, and its ports to other switches follow from the middle. One route thus reaches all these addresses, and
// traceroute shows exactly the link on which a packet came in.
const (
	ipv4Base      = 10 << 24
	ipv4SpaceBits = 24
	ipv6Base      = 0xfd10 // the first 16 bits of every address
	minBlockBits  = 8

	gatewayOffset   = 1
	firstHostOffset = 2
)

// addressSpace holds every address that a topology can have.
var addressSpace = []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("fd10::/16")}

// OverlapsAddressSpace reports whether a prefix holds any address that a topology can have.
func OverlapsAddressSpace(prefix netip.Prefix) bool {
	return slices.ContainsFunc(addressSpace, prefix.Overlaps)
}

// Addrs is the IPv4 and the IPv6 address of a node or a port.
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

// Exact returns the /32 and the /128 that hold only these addresses.
func (a Addrs) Exact() []netip.Prefix {
	return []netip.Prefix{netip.PrefixFrom(a.V4, 32), netip.PrefixFrom(a.V6, 128)}
}

// assignAddresses picks a block size that fits the largest switch, and gives each port its offset.
func (t *Topology) assignAddresses() error {
	t.blockBits = minBlockBits
	for i := range t.Switches {
		// Hosts get one half of a block, and ports to other switches get the other.
		largerHalf := max(len(t.Switches[i].hostPorts), len(t.Switches[i].fabricPorts))
		t.blockBits = max(t.blockBits, 1+bits.Len(uint(largerHalf+1)))
	}
	if blocks := 1<<(ipv4SpaceBits-t.blockBits) - 1; len(t.Switches) > blocks {
		return input.Errorf(
			"10.0.0.0/8 has room for %d switches of this size, not %d: use fewer, or fewer ports on the largest",
			blocks, len(t.Switches))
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

// addrs returns the addresses at an offset in a switch's blocks.
func (t *Topology) addrs(sw int, offset uint32) Addrs {
	var v4 [4]byte
	var v6 [16]byte
	binary.BigEndian.PutUint32(v4[:], ipv4Base|uint32(sw+1)<<t.blockBits|offset)
	binary.BigEndian.PutUint32(v6[:], ipv6Base<<16|uint32(sw+1))
	binary.BigEndian.PutUint32(v6[12:], offset)
	return Addrs{netip.AddrFrom4(v4), netip.AddrFrom16(v6)}
}

// locate is the inverse of addrs. The switch that it returns may not exist.
func (t *Topology) locate(addr netip.Addr) (sw int, offset uint32, inAddressSpace bool) {
	raw := addr.As16()
	low := binary.BigEndian.Uint32(raw[12:])
	if addr.Is4() {
		block := low & (1<<ipv4SpaceBits - 1) >> t.blockBits
		offset = low & (1<<t.blockBits - 1)
		return int(block) - 1, offset, low>>ipv4SpaceBits == ipv4Base>>ipv4SpaceBits
	}
	block := binary.BigEndian.Uint16(raw[2:])
	inAddressSpace = binary.BigEndian.Uint16(raw[:]) == ipv6Base && binary.BigEndian.Uint64(raw[4:]) == 0
	return int(block) - 1, low, inAddressSpace
}

// Block returns the IPv4 and the IPv6 prefix that hold all addresses of a switch and its hosts.
func (t *Topology) Block(sw int) []netip.Prefix {
	base := t.addrs(sw, 0)
	return []netip.Prefix{netip.PrefixFrom(base.V4, 32-t.blockBits), netip.PrefixFrom(base.V6, 32)}
}

// BlockBits returns the binary logarithm of the number of IPv4 addresses in a switch's block.
func (t *Topology) BlockBits() int { return t.blockBits }

// Blocks finds the switch whose block holds an address of a key, fast enough for the dataplane. For an address in no
// block it gives an index beyond the last switch. Its value is 2^32 divided by the size of an IPv4 block.
type Blocks uint64

// Blocks returns the Blocks for the topology's block size.
func (t *Topology) Blocks() Blocks { return 1 << (32 - t.blockBits) }

// Dst returns the index of the switch whose block holds the destination of k.
func (b Blocks) Dst(k *forward.Key) uint {
	if k.IPv6 {
		return uint(k.Addrs[2]>>32) - (ipv6Base<<16 + 1)
	}
	return b.ofIPv4(uint32(k.Addrs[0]))
}

// Src returns the index of the switch whose block holds the source of k.
func (b Blocks) Src(k *forward.Key) uint {
	if k.IPv6 {
		return uint(k.Addrs[0]>>32) - (ipv6Base<<16 + 1)
	}
	return b.ofIPv4(uint32(k.Addrs[0] >> 32))
}

func (b Blocks) ofIPv4(addr uint32) uint { return uint(uint64(addr-ipv4Base)*uint64(b)>>32) - 1 }

// SwitchAddrs returns a switch's own addresses, which are its hosts' gateways.
func (t *Topology) SwitchAddrs(sw int) Addrs { return t.addrs(sw, gatewayOffset) }

// HostAddrs returns a host's addresses.
func (t *Topology) HostAddrs(host int) Addrs {
	h := &t.Hosts[host]
	return t.addrs(h.Switch, t.Switches[h.Switch].Ports[h.Port].offset)
}

// HostSubnets returns a host's addresses, each with the prefix length of its rack's subnet.
func (t *Topology) HostSubnets(host int) []netip.Prefix {
	own := t.HostAddrs(host)
	return []netip.Prefix{netip.PrefixFrom(own.V4, 32-t.blockBits), netip.PrefixFrom(own.V6, 64)}
}

// PortAddrs returns the source addresses of a switch's ICMP errors about a packet that came in on port.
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

// Owner returns the host, switch or switch port that has addr, and whether there is one.
func (t *Topology) Owner(addr netip.Addr) (End, bool) {
	sw, offset, inAddressSpace := t.locate(addr)
	if !inAddressSpace || sw < 0 || sw >= len(t.Switches) {
		return End{}, false
	}

	// An offset below the first of its kind wraps around, and so fails the comparison too.
	s := &t.Switches[sw]
	if n := offset - firstHostOffset; n < uint32(len(s.hostPorts)) {
		return s.Ports[s.hostPorts[n]].Peer, true
	}
	if n := offset - t.firstPortOffset(); n < uint32(len(s.fabricPorts)) {
		return End{Node{Index: sw}, s.fabricPorts[n]}, true
	}
	return End{Node{Index: sw}, NoPort}, offset == gatewayOffset
}

// RackOfExtra returns the ToR in whose rack an address is an extra address, and whether it is one. That is any address
// in a rack's subnet that the topology gives to no node or port, and that an interface can have.
func (t *Topology) RackOfExtra(addr netip.Addr) (tor int, isExtra bool) {
	tor, offset, inAddressSpace := t.locate(addr)
	if addr.Is6() {
		raw := addr.As16()
		isInSubnet := binary.BigEndian.Uint16(raw[:]) == ipv6Base && binary.BigEndian.Uint32(raw[4:]) == 0
		// The subnet's first address stands for its routers.
		isExtra = isInSubnet && binary.BigEndian.Uint64(raw[8:]) != 0
	} else {
		isExtra = inAddressSpace && offset != 0 && offset != 1<<t.blockBits-1
	}
	if !isExtra || tor < 0 || tor >= len(t.Switches) || len(t.Switches[tor].hostPorts) == 0 {
		return 0, false
	}
	_, isAssigned := t.Owner(addr)
	return tor, !isAssigned
}

// HostAt returns the name of the host that has addr, or "" if there is none.
func (t *Topology) HostAt(addr netip.Addr) string {
	if owner, found := t.Owner(addr); found && owner.IsHost {
		return t.Hosts[owner.Index].Name
	}
	return ""
}
