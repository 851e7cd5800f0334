// Package trace finds the path that a TCP or UDP header really takes, as traceroute does, with its ports held fixed.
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

const tries, timeExceeded, unreachable = 3, 11, 3

// Tracer traces from one IPv4 address, one header at a time.
type Tracer struct {
	icmp    *net.IPConn
	senders map[forward.Proto]*net.IPConn
	// Patience is how long each of a few tries waits.
	Patience time.Duration
}

// Open works in the calling thread's namespace.
func Open(src netip.Addr) (t *Tracer, err error) {
	t = &Tracer{senders: map[forward.Proto]*net.IPConn{}, Patience: time.Second}
	for _, proto := range []forward.Proto{forward.ICMP, forward.TCP, forward.UDP} {
		conn, err := net.ListenIP(fmt.Sprintf("ip4:%d", uint8(proto)), &net.IPAddr{IP: src.AsSlice()})
		if err != nil {
			return nil, errors.Join(fmt.Errorf("open a socket to trace from %v: %w", src, err), t.Close())
		}
		t.senders[proto] = conn
	}
	t.icmp = t.senders[forward.ICMP]
	return t, nil
}

// Close closes its sockets.
func (t *Tracer) Close() (err error) {
	for _, conn := range t.senders {
		err = errors.Join(err, conn.Close())
	}
	return err
}

// Trace returns who answers for each TTL up to count, or the zero Addr where no one does. It ends early with one that sends
// the packet no further. A destination answers UDP for a port where nothing listens, and TCP never.
func (t *Tracer) Trace(h forward.Header, count int) ([]netip.Addr, error) {
	answers := make([]netip.Addr, count)
	buffer := make([]byte, 1500)
	for try := 0; try < tries && slices.Contains(answers, netip.Addr{}); try++ {
		for i, answer := range answers {
			if !answer.IsValid() {
				if err := t.send(h, i+1); err != nil {
					return nil, err
				}
			}
		}
		for err := t.icmp.SetReadDeadline(time.Now().Add(t.Patience)); err == nil && slices.Contains(answers, netip.Addr{}); {
			var size int
			var from *net.IPAddr
			size, from, err = t.icmp.ReadFromIP(buffer)
			if ttl, isLast := readAnswer(buffer[:size], h); ttl > 0 && ttl <= len(answers) {
				answers[ttl-1], _ = netip.AddrFromSlice(from.IP.To4())
				if isLast {
					answers = answers[:ttl]
				}
			}
		}
	}
	return answers, nil
}

// send puts the TTL where an answer quotes it: in UDP's length, or at the same place in TCP's sequence number.
// The segment is a reset, which no host answers or counts.
func (t *Tracer) send(h forward.Header, ttl int) error {
	const udpLen, tcpLen, fiveWordsAndReset = 8, 20, 0x5004
	be := binary.BigEndian
	length := udpLen + ttl
	checksumAt := 6
	if h.Proto == forward.TCP {
		length, checksumAt = tcpLen, 16
	}
	pseudoHeader := be.AppendUint16(append(append(h.Src.AsSlice(), h.Dst.AsSlice()...), 0, byte(h.Proto)), uint16(length))
	segment := be.AppendUint16(be.AppendUint16(be.AppendUint16(nil, h.SrcPort), h.DstPort), uint16(udpLen+ttl))
	segment = append(segment, make([]byte, length-len(segment))...)
	if h.Proto == forward.TCP {
		be.PutUint16(segment[12:], fiveWordsAndReset)
	}
	be.PutUint16(segment[checksumAt:], packet.Checksum(append(pseudoHeader, segment...)))
	if err := ipv4.NewPacketConn(t.senders[h.Proto]).SetTTL(ttl); err != nil {
		return err
	}
	_, err := t.senders[h.Proto].WriteToIP(segment, &net.IPAddr{IP: h.Dst.AsSlice()})
	return err
}

// readAnswer returns the TTL that an ICMP message answers for, or 0 if it is about something else.
func readAnswer(message []byte, h forward.Header) (ttl int, isLast bool) {
	const icmpLen, udpLen = 8, 8
	if len(message) < icmpLen+packet.IPv4Len+udpLen || message[0] != timeExceeded && message[0] != unreachable {
		return 0, false
	}
	quoted, be := message[icmpLen:], binary.BigEndian
	transport := quoted[packet.IPv4Len:]
	if forward.Proto(quoted[9]) != h.Proto || netip.AddrFrom4([4]byte(quoted[16:])) != h.Dst || be.Uint16(transport) != h.SrcPort || be.Uint16(transport[2:]) != h.DstPort {
		return 0, false
	}
	return int(be.Uint16(transport[4:])) - udpLen, message[0] == unreachable
}
