// Package packet reads and writes the headers that a switch handles. A header is a named byte
// slice: Parse checks its lengths once, and the other methods rely on that.
//
// This package is not part of Volur's public API, and may change in any release.
package packet

import "encoding/binary"

// EtherTypes.
const (
	typeIPv4 = 0x0800
	typeARP  = 0x0806
	typeIPv6 = 0x86dd
)

// Sizes in bytes.
const (
	EthernetLen = 14
	IPv4Len     = 20
	ipv6Len     = 40
	// ShortestFrame is the length that a NIC pads a frame to, without the frame checksum.
	ShortestFrame = 60
	// FCSLen is the length of the frame checksum.
	FCSLen = 4
	// WireOverhead is the preamble, frame checksum and gap that go with each frame.
	WireOverhead = 8 + FCSLen + 12
)

var be = binary.BigEndian

// MAC is an Ethernet address as the low six bytes of a little-endian word, so that it is one load.
type MAC uint64

// broadcastMAC is the address of all stations.
const broadcastMAC MAC = 1<<48 - 1

// MACOf converts an address from its bytes.
func MACOf(b [6]byte) MAC {
	return MAC(binary.LittleEndian.Uint32(b[:])) | MAC(binary.LittleEndian.Uint16(b[4:]))<<32
}

// IsGroup reports whether m is a multicast or broadcast address.
func (m MAC) IsGroup() bool { return m&1 != 0 }

func (m MAC) appendTo(b []byte) []byte {
	return binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint32(b, uint32(m)), uint16(m>>32))
}

// Ethernet is a frame of at least EthernetLen bytes.
type Ethernet []byte

// Dst is the destination address.
func (e Ethernet) Dst() MAC { return MAC(binary.LittleEndian.Uint64(e)) & broadcastMAC }

// Src is the source address.
func (e Ethernet) Src() MAC { return MAC(binary.LittleEndian.Uint64(e[6:])) & broadcastMAC }

// Type is the EtherType.
func (e Ethernet) Type() uint16 { return be.Uint16(e[12:]) }

func appendEthernet(b []byte, dst, src MAC, etherType uint16) []byte {
	return be.AppendUint16(src.appendTo(dst.appendTo(b)), etherType)
}
