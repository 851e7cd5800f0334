package control

import (
	"cmp"
	"fmt"
	"slices"
)

// The buffers that can limit a connection.
const (
	// ReceiveBuffer is the buffer of the receiver's socket, which bounds the window that it advertises.
	ReceiveBuffer = "receive"
	// SendBuffer is the buffer of the sender's socket, which holds all data until it is acknowledged.
	SendBuffer = "send"
)

// BufferLimit says that a socket's buffer, and not a link, limited what one end of a TCP connection sent.
type BufferLimit struct {
	// Host is the sender.
	Host string `json:"host"`
	// Peer is the receiver's name, or its address if it is no host of the topology.
	Peer string `json:"peer"`
	// SrcPort and DstPort are as the sender's socket has them.
	SrcPort uint16 `json:"sport"`
	DstPort uint16 `json:"dport"`
	// Buffer is ReceiveBuffer or SendBuffer.
	Buffer string `json:"buffer"`
	// Seconds is the real time for which the buffer was seen to be the limit.
	Seconds float64 `json:"seconds"`
	// AgeSeconds is the real time since that was last seen.
	AgeSeconds float64 `json:"age_seconds"`
}

// DescribeBufferLimits returns a sentence for each kind of buffer among the limits. It gives their number, the one
// that lasted longest, and the remedy.
func DescribeBufferLimits(limits []BufferLimit) []string {
	var sentences []string
	for _, buffer := range []string{ReceiveBuffer, SendBuffer} {
		ofKind := slices.DeleteFunc(slices.Clone(limits), func(l BufferLimit) bool { return l.Buffer != buffer })
		if len(ofKind) > 0 {
			sentences = append(sentences, describeKind(ofKind))
		}
	}
	return sentences
}

// describeKind returns the sentence for one or more limits by the same kind of buffer.
func describeKind(limits []BufferLimit) string {
	longest := slices.MaxFunc(limits, func(a, b BufferLimit) int { return cmp.Compare(a.Seconds, b.Seconds) })
	which := fmt.Sprintf("%s:%d > %s:%d for %.1f s",
		longest.Host, longest.SrcPort, longest.Peer, longest.DstPort, longest.Seconds)
	if len(limits) > 1 {
		which = fmt.Sprintf("%d connections, such as %s", len(limits), which)
	}

	if longest.Buffer == SendBuffer {
		return fmt.Sprintf("The send buffer, not a link, limited %s: "+
			"raise net.ipv4.tcp_wmem in %s, or the program's SO_SNDBUF (iperf3 -w).", which, longest.Host)
	}
	return fmt.Sprintf("The receive buffer or a slow reader, not a link, limited %s: "+
		"raise net.ipv4.tcp_rmem in %s, or the program's SO_RCVBUF (iperf3 -w).", which, longest.Peer)
}
