package forward

import (
	"encoding/binary"
	"net/netip"
	"strconv"
	"strings"

	"volur/internal/input"
)

// Proto is an IP protocol number.
type Proto uint8

// The protocols that have names.
const (
	ICMP   Proto = 1
	TCP    Proto = 6
	UDP    Proto = 17
	ICMPv6 Proto = 58
)

// MaxFlowLabel is the highest IPv6 flow label.
const MaxFlowLabel = 1<<20 - 1

var protoNames = map[Proto]string{ICMP: "icmp", TCP: "tcp", UDP: "udp", ICMPv6: "icmpv6"}

// ParseProto reads a protocol's name or number.
func ParseProto(text string) (Proto, error) {
	for proto, name := range protoNames {
		if strings.EqualFold(text, name) {
			return proto, nil
		}
	}
	number, err := strconv.ParseUint(text, 10, 8)
	if err != nil {
		return 0, input.Errorf("unknown protocol %q: choose tcp, udp, icmp, icmpv6 or a number up to 255", text)
	}
	return Proto(number), nil
}

// String returns the protocol's name, or its number if it has no name.
func (p Proto) String() string {
	if name, named := protoNames[p]; named {
		return name
	}
	return strconv.Itoa(int(p))
}

// HasPorts reports whether switches read ports from packets of the protocol.
func HasPorts(p Proto) bool { return p == TCP || p == UDP }

// Header holds every field of a packet that can affect its path.
type Header struct {
	// Src and Dst are both IPv4 or both IPv6.
	Src, Dst netip.Addr
	Proto    Proto
	// SrcPort and DstPort count only for TCP and UDP. Switches take them as zero in every fragment of a packet.
	SrcPort, DstPort uint16
	// FlowLabel counts only for IPv6.
	FlowLabel uint32
	// Labels holds the MPLS labels, if any, that the sending host puts in front of the packet.
	Labels Labels
}

// Reply returns the header of a reply to h. It has no flow label and no MPLS labels, because each end picks its own.
func (h Header) Reply() Header {
	return Header{Src: h.Dst, Dst: h.Src, Proto: h.Proto, SrcPort: h.DstPort, DstPort: h.SrcPort}
}

// A Key is a header in the form that look-ups and hashes use: big-endian words, which load straight from a frame.
type Key struct {
	// Addrs holds the source and then the destination. For IPv4 both are in word 0. For IPv6 each takes two words.
	Addrs [4]uint64
	// Ports has the source port in its high half and the destination port in its low half.
	Ports     uint32
	FlowLabel uint32
	Proto     Proto
	IPv6      bool
}

// equals compares two keys. It skips the fields that IPv4 does not use, which a reused Key may hold old values in.
func (k *Key) equals(other *Key) bool {
	a, b := &k.Addrs, &other.Addrs
	return k.Ports == other.Ports && a[0] == b[0] && k.Proto == other.Proto && k.IPv6 == other.IPv6 &&
		(!k.IPv6 || a[1] == b[1] && a[2] == b[2] && a[3] == b[3] && k.FlowLabel == other.FlowLabel)
}

// KeyOf packs a header into a Key.
func KeyOf(h Header) Key {
	key := Key{Proto: h.Proto, IPv6: h.Dst.Is6()}
	if HasPorts(h.Proto) {
		key.Ports = uint32(h.SrcPort)<<16 | uint32(h.DstPort)
	}
	srcHigh, srcLow := addrWords(h.Src)
	dstHigh, dstLow := addrWords(h.Dst)
	if key.IPv6 {
		key.Addrs = [4]uint64{srcHigh, srcLow, dstHigh, dstLow}
		key.FlowLabel = h.FlowLabel & MaxFlowLabel
	} else {
		key.Addrs[0] = srcLow<<32 | dstLow&0xffffffff
	}
	return key
}

// Header is the inverse of KeyOf.
func (k *Key) Header() Header {
	h := Header{Proto: k.Proto, SrcPort: uint16(k.Ports >> 16), DstPort: uint16(k.Ports)}
	var raw [32]byte
	for i, word := range k.Addrs {
		binary.BigEndian.PutUint64(raw[8*i:], word)
	}
	if k.IPv6 {
		h.Src = netip.AddrFrom16([16]byte(raw[:]))
		h.Dst = netip.AddrFrom16([16]byte(raw[16:]))
		h.FlowLabel = k.FlowLabel
	} else {
		h.Src = netip.AddrFrom4([4]byte(raw[:]))
		h.Dst = netip.AddrFrom4([4]byte(raw[4:]))
	}
	return h
}

// addrWords returns the two halves of an address in its 16-byte form.
func addrWords(addr netip.Addr) (high, low uint64) {
	raw := addr.As16()
	return binary.BigEndian.Uint64(raw[:]), binary.BigEndian.Uint64(raw[8:])
}
