// Package forward defines the forwarding decision: the next hop as a pure function of a header and
// a switch's state. The dataplane and the predictor both call it, so they cannot disagree.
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

func (p Proto) String() string {
	if name, named := protoNames[p]; named {
		return name
	}
	return strconv.Itoa(int(p))
}

// HasPorts reports whether switches read ports from packets of the protocol.
func HasPorts(p Proto) bool { return p == TCP || p == UDP }

// Header holds every field of a packet that can bear on its path.
type Header struct {
	Src, Dst netip.Addr
	Proto    Proto
	// Ports count for TCP and UDP alone. Switches take them as zero in every fragment of a packet.
	SrcPort, DstPort uint16
	// FlowLabel counts for IPv6 alone.
	FlowLabel uint32
	// Labels are those that its host puts before it, if any.
	Labels Labels
}

// Reply returns the header of an answer to h. It has no flow label and no labels, as each end picks its own.
func (h Header) Reply() Header {
	return Header{Src: h.Dst, Dst: h.Src, Proto: h.Proto, SrcPort: h.DstPort, DstPort: h.SrcPort}
}

// Key is a header as the hash reads it: big-endian words, ready to load from a frame.
type Key struct {
	// Addrs holds source and destination: both in word 0 for IPv4, two words each for IPv6.
	Addrs     [4]uint64
	Ports     uint32 // source in the high half
	FlowLabel uint32
	Proto     Proto
	IPv6      bool
}

// KeyOf packs h.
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

// Header unpacks k.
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

func addrWords(addr netip.Addr) (high, low uint64) {
	raw := addr.As16()
	return binary.BigEndian.Uint64(raw[:]), binary.BigEndian.Uint64(raw[8:])
}
