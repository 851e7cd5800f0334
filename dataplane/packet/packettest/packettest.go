// Package packettest makes and checks frames for tests with gopacket, an encoder that we did not write.
//
// This package is not part of Volur's public API, and may change in any release.
package packettest

import (
	"bytes"
	"cmp"
	"encoding/binary"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"pgregory.net/rapid"

	"volur/topo/forward"
	"volur/topo/graph"
)

// Fragment says which fragment of a packet a frame is.
type Fragment uint8

// The choices: not a fragment, the first fragment, or any later one.
const (
	Whole Fragment = iota
	First
	Later
)

// Segment is the fields of a TCP header. ACK is set unless it is a reset, or a SYN whose Ack is zero.
type Segment struct {
	Seq, Ack                uint32
	SYN, FIN, RST, PSH, ECE bool
	// SACK is the edges of blocks, which follow timestamps as Linux lays them out.
	SACK []uint32
	// Urgent is the urgent pointer. The flag URG is never set.
	Urgent uint16
	// ResetHasACK sets ACK in a reset. HasMD5 adds a signature of zeros, in place of any other option.
	ResetHasACK, HasMD5 bool
}

// Spec describes a frame. ICMP makes an echo request.
type Spec struct {
	forward.Header
	Segment
	DstMAC, SrcMAC [6]byte
	// TTL is 64 if it is left zero.
	TTL, ECN uint8
	ID       uint16
	Fragment Fragment
	// Options adds IPv4 options or an IPv6 extension header.
	Options, MayFragment bool
	Payload              []byte
}

// Routed returns the Spec of a packet that a host sends to its gateway.
func Routed(t *graph.Topology, h forward.Header) Spec {
	src, _ := t.Owner(h.Src)
	return Spec{Header: h, SrcMAC: t.HostAddrs(src.Index).MAC(), DstMAC: t.SwitchAddrs(t.Hosts[src.Index].Switch).MAC()}
}

type networkLayer interface {
	gopacket.NetworkLayer
	gopacket.SerializableLayer
}

// Bytes encodes the frame.
func (s Spec) Bytes() []byte {
	ethernet := &layers.Ethernet{DstMAC: s.DstMAC[:], SrcMAC: s.SrcMAC[:], EthernetType: layers.EthernetTypeIPv4}
	network, extensions := s.ipv4(), gopacket.Payload{}
	if s.Dst.Is6() {
		ethernet.EthernetType = layers.EthernetTypeIPv6
		network, extensions = s.ipv6()
	}
	var transport gopacket.SerializableLayer
	switch s.Proto {
	case forward.TCP:
		transport = s.tcp()
	case forward.ICMP:
		transport = &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeEchoRequest, 0)}
	case forward.ICMPv6:
		transport = &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeEchoRequest, 0)}
		s.Payload = append(make([]byte, 4), s.Payload...)
	default:
		transport = &layers.UDP{SrcPort: layers.UDPPort(s.SrcPort), DstPort: layers.UDPPort(s.DstPort)}
	}
	return encode(network, ethernet, network, extensions, transport, gopacket.Payload(s.Payload))
}

func (s Spec) tcp() *layers.TCP {
	return &layers.TCP{
		SrcPort: layers.TCPPort(s.SrcPort),
		DstPort: layers.TCPPort(s.DstPort),
		Seq:     s.Seq,
		Ack:     s.Ack,
		SYN:     s.SYN,
		FIN:     s.FIN,
		PSH:     s.PSH,
		RST:     s.RST,
		ECE:     s.ECE,
		ACK:     s.ResetHasACK || !s.RST && (!s.SYN || s.Ack != 0),
		Urgent:  s.Urgent,
		Options: s.options(),
	}
}

func (s Segment) options() []layers.TCPOption {
	nop := layers.TCPOption{OptionType: layers.TCPOptionKindNop}
	if s.HasMD5 {
		const md5Kind = 19
		return []layers.TCPOption{nop, nop, {OptionType: md5Kind, OptionData: make([]byte, 16)}}
	}
	if s.SACK == nil {
		return nil
	}
	var edges []byte
	for _, edge := range s.SACK {
		edges = binary.BigEndian.AppendUint32(edges, edge)
	}
	timestamps := layers.TCPOption{OptionType: layers.TCPOptionKindTimestamps, OptionData: make([]byte, 8)}
	sack := layers.TCPOption{OptionType: layers.TCPOptionKindSACK, OptionData: edges}
	return []layers.TCPOption{nop, nop, timestamps, nop, nop, sack}
}

func (s Spec) ipv4() networkLayer {
	ip := &layers.IPv4{
		Version:  4,
		TOS:      s.ECN,
		Id:       s.ID,
		TTL:      cmp.Or(s.TTL, 64),
		Protocol: layers.IPProtocol(s.Proto),
		SrcIP:    s.Src.AsSlice(),
		DstIP:    s.Dst.AsSlice(),
	}
	switch {
	case s.Fragment == First:
		ip.Flags = layers.IPv4MoreFragments
	case s.Fragment == Later:
		ip.FragOffset = 100
	case !s.MayFragment:
		ip.Flags = layers.IPv4DontFragment
	}
	if s.Options {
		ip.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
	}
	return ip
}

func (s Spec) ipv6() (networkLayer, gopacket.Payload) {
	next, extensions := layers.IPProtocol(s.Proto), []byte{}
	if s.Fragment != Whole {
		extensions = []byte{byte(next), 0, byte(s.Fragment - First), 1, 0, 0, 0, 7}
		next = layers.IPProtocolIPv6Fragment
	}
	if s.Options {
		extensions = append([]byte{byte(next), 0, 1, 4, 0, 0, 0, 0}, extensions...)
		next = layers.IPProtocolIPv6Destination
	}
	return &layers.IPv6{
		Version: 6, TrafficClass: s.ECN, FlowLabel: s.FlowLabel, HopLimit: cmp.Or(s.TTL, 64),
		NextHeader: next, SrcIP: s.Src.AsSlice(), DstIP: s.Dst.AsSlice(),
	}, extensions
}

func encode(network gopacket.NetworkLayer, stack ...gopacket.SerializableLayer) []byte {
	for _, layer := range stack {
		if summed, hasPseudoHeader := layer.(interface {
			SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
		}); hasPseudoHeader {
			_ = summed.SetNetworkLayerForChecksum(network) // SerializeLayers reports any problem.
		}
	}
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buffer, options, stack...); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

// Decode parses a frame, and fails unless encoding it anew gives the same lengths and checksums.
func Decode(t rapid.TB, frame []byte) gopacket.Packet {
	t.Helper()
	decoded := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
	var stack []gopacket.SerializableLayer
	for _, layer := range gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default).Layers() {
		serializable, isValid := layer.(gopacket.SerializableLayer)
		if !isValid {
			t.Fatalf("cannot decode %v", decoded)
		}
		stack = append(stack, serializable)
		if len(stack) == 3 {
			stack = append(stack, gopacket.Payload(layer.LayerPayload()))
			break
		}
	}
	// gopacket pads short frames, so its encoding may be longer.
	if again := encode(decoded.NetworkLayer(), stack...); !bytes.HasPrefix(again, frame) {
		t.Fatalf("got\n% x, which should be\n% x", frame, again)
	}
	return decoded
}
