// Package trace finds the path that a TCP or UDP header really takes. It works as traceroute does, but
// keeps the ports fixed so that every packet hashes to the same path.
package trace

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/net/ipv4"

	"volur/dataplane/packet"
	"volur/topo/forward"
)

// maxTries is how many times a packet is sent for a TTL that gets no answer.
const maxTries = 3

// ICMP message types.
const (
	icmpUnreachable  = 3
	icmpTimeExceeded = 11
)

// Header lengths, in bytes.
const (
	icmpLen = 8
	udpLen  = 8
	tcpLen  = 20
)

// Offsets in the IPv4, UDP and TCP headers.
const (
	ipProtoOffset     = 9
	ipDstOffset       = 16
	srcPortOffset     = 0
	dstPortOffset     = 2
	udpChecksumOffset = 6
	tcpFlagsOffset    = 12 // of the 16 bits that hold the header's length and its flags
	tcpChecksumOffset = 16

	// An ICMP error quotes only the first eight bytes after the IP header, so a packet records its
	// original TTL among them, as udpLen plus the TTL. In UDP that field is the length, and in TCP it
	// is the top half of the sequence number.
	ttlMarkOffset = 4
)

// Tracer traces from one IPv4 address, one header at a time.
type Tracer struct {
	// Timeout is how long each try waits for answers.
	Timeout time.Duration
	// sockets has a raw socket for each of TCP and UDP, to send on, and one for ICMP, to receive on.
	sockets map[forward.Proto]*net.IPConn
}

// Open returns a Tracer whose sockets are in the network namespace of the calling thread.
func Open(src netip.Addr) (*Tracer, error) {
	t := &Tracer{Timeout: time.Second, sockets: map[forward.Proto]*net.IPConn{}}
	for _, proto := range []forward.Proto{forward.ICMP, forward.TCP, forward.UDP} {
		conn, err := net.ListenIP(fmt.Sprintf("ip4:%d", uint8(proto)), &net.IPAddr{IP: src.AsSlice()})
		if err != nil {
			return nil, errors.Join(fmt.Errorf("open a socket to trace from %v: %w", src, err), t.Close())
		}
		t.sockets[proto] = conn
	}
	return t, nil
}

// Close closes the Tracer's sockets.
func (t *Tracer) Close() (err error) {
	for _, conn := range t.sockets {
		err = errors.Join(err, conn.Close())
	}
	return err
}

// Trace returns the address that answers each TTL from 1 to maxTTL, or the zero Addr where none does.
// The list ends early at a node that answers "unreachable", because the packet goes no further.
//
// The destination itself answers UDP, if nothing listens on the port. It never answers TCP.
func (t *Tracer) Trace(h forward.Header, maxTTL int) ([]netip.Addr, error) {
	hops := make([]netip.Addr, maxTTL)
	for try := 0; try < maxTries && HasUnanswered(hops); try++ {
		for i, hop := range hops {
			if hop.IsValid() {
				continue
			}
			if err := t.send(h, i+1); err != nil {
				return nil, err
			}
		}
		hops = t.receive(h, hops)
	}
	return hops, nil
}

// HasUnanswered reports whether any TTL of a trace got no answer.
func HasUnanswered(hops []netip.Addr) bool { return slices.Contains(hops, netip.Addr{}) }

// receive fills in hops from ICMP answers, until none is missing or the timeout passes.
func (t *Tracer) receive(h forward.Header, hops []netip.Addr) []netip.Addr {
	icmp := t.sockets[forward.ICMP]
	if err := icmp.SetReadDeadline(time.Now().Add(t.Timeout)); err != nil {
		return hops
	}
	buffer := make([]byte, 1500)
	for HasUnanswered(hops) {
		size, from, err := icmp.ReadFromIP(buffer)
		if err != nil {
			break
		}
		ttl, isLast := parseAnswer(buffer[:size], h)
		if ttl <= 0 || ttl > len(hops) {
			continue
		}
		hops[ttl-1], _ = netip.AddrFromSlice(from.IP.To4())
		if isLast {
			hops = hops[:ttl]
		}
	}
	return hops
}

func (t *Tracer) send(h forward.Header, ttl int) error {
	socket := t.sockets[h.Proto]
	if err := ipv4.NewPacketConn(socket).SetTTL(ttl); err != nil {
		return err
	}
	_, err := socket.WriteToIP(buildSegment(h, ttl), &net.IPAddr{IP: h.Dst.AsSlice()})
	return err
}

// buildSegment returns the UDP datagram or TCP segment to send with a TTL. The TCP segment is a reset,
// because no host answers or counts one.
func buildSegment(h forward.Header, ttl int) []byte {
	const fiveWordsAndReset = 0x5004
	be := binary.BigEndian

	segment := make([]byte, udpLen+ttl)
	checksumOffset := udpChecksumOffset
	if h.Proto == forward.TCP {
		segment = make([]byte, tcpLen)
		checksumOffset = tcpChecksumOffset
		be.PutUint16(segment[tcpFlagsOffset:], fiveWordsAndReset)
	}
	be.PutUint16(segment[srcPortOffset:], h.SrcPort)
	be.PutUint16(segment[dstPortOffset:], h.DstPort)
	be.PutUint16(segment[ttlMarkOffset:], uint16(udpLen+ttl))

	pseudoHeader := slices.Concat(h.Src.AsSlice(), h.Dst.AsSlice(), []byte{0, byte(h.Proto)})
	pseudoHeader = be.AppendUint16(pseudoHeader, uint16(len(segment)))
	be.PutUint16(segment[checksumOffset:], packet.Checksum(append(pseudoHeader, segment...)))
	return segment
}

// parseAnswer returns the original TTL of the packet that an ICMP message answers, and whether that packet
// can go no further. The TTL is 0 if the message is not about a packet with the header h.
func parseAnswer(message []byte, h forward.Header) (ttl int, isLast bool) {
	if len(message) < icmpLen+packet.IPv4Len+udpLen {
		return 0, false
	}
	icmpType := message[0]
	if icmpType != icmpTimeExceeded && icmpType != icmpUnreachable {
		return 0, false
	}

	be := binary.BigEndian
	quotedIP := message[icmpLen:]
	quotedSegment := quotedIP[packet.IPv4Len:]
	matches := forward.Proto(quotedIP[ipProtoOffset]) == h.Proto &&
		netip.AddrFrom4([4]byte(quotedIP[ipDstOffset:])) == h.Dst &&
		be.Uint16(quotedSegment[srcPortOffset:]) == h.SrcPort &&
		be.Uint16(quotedSegment[dstPortOffset:]) == h.DstPort
	if !matches {
		return 0, false
	}
	return int(be.Uint16(quotedSegment[ttlMarkOffset:])) - udpLen, icmpType == icmpUnreachable
}
