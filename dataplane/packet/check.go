package packet

import (
	"bytes"

	"volur/topo/forward"
)

// CheckKind is the first byte of a Check. In a tunnel it tells a Check from the messages that go through the kernel.
const CheckKind = 3

// A check is its kind, IsAnswer, Worker, Size and Link, followed by filling. Numbers are big-endian.
const (
	checkAnswerAt = 1
	checkWorkerAt = 2
	checkSizeAt   = 4
	checkLinkAt   = 6
	checkFillAt   = 10
)

// A Check is a test frame, which shows whether frames of its size cross a cable or a tunnel. The far end sends it back.
// It follows an Ethernet or a GRE header of TypeControl, which other systems ignore.
type Check struct {
	IsAnswer bool
	// Worker is the index of the worker that asked.
	Worker uint16
	// Size is the length of the frame that the check stands for, and at least ShortestFrame.
	Size int
	// Link is the index of a cable's link, so that a cable in the wrong port gets no answer. It is 0 in a tunnel.
	Link uint32
}

// appendTo appends the check, filled to that length with bytes in which a misplaced piece shows.
func (c Check) appendTo(b []byte, length int) []byte {
	const period = 251
	var answer byte
	if c.IsAnswer {
		answer = 1
	}
	b = be.AppendUint16(append(b, CheckKind, answer), c.Worker)
	b = be.AppendUint32(be.AppendUint16(b, uint16(c.Size)), c.Link)
	for i := checkFillAt; i < length; i++ {
		b = append(b, byte(i%period))
	}
	return b
}

// OnCable returns the check as a frame.
func (c Check) OnCable(dst, src MAC) []byte {
	return c.appendTo(appendEthernet(nil, dst, src, TypeControl), c.Size-EthernetLen)
}

// InTunnel returns the check as a packet that is as long as a frame of its size in that tunnel.
func (c Check) InTunnel(outer *Outer) []byte {
	b := c.appendTo(make([]byte, outer.Len()), c.Size)
	outer.Wrap(b, c.Size)
	be.PutUint16(b[outer.Len()-greLen+2:], TypeControl)
	return b
}

// IsCheckOnCable reports whether a frame claims to be a Check.
func (e Ethernet) IsCheckOnCable() bool {
	return e.Type() == TypeControl && len(e) > EthernetLen && e[EthernetLen] == CheckKind
}

// IsCheckInTunnel reports whether a packet from the underlay claims to be a Check.
func (e Ethernet) IsCheckInTunnel() bool { return e.checkInTunnel() != nil }

func (e Ethernet) checkInTunnel() (message []byte) {
	const protoAt = EthernetLen + 9
	offset := EthernetLen + IPv4Len
	if len(e) < maxOuterLen {
		return nil
	}
	if forward.Proto(e[protoAt]) == forward.UDP {
		offset += udpLen
	}
	length, payloadType, _ := ReadGRE(e[offset:])
	message = e[offset+length:]
	if payloadType != TypeControl || len(message) == 0 || message[0] != CheckKind {
		return nil
	}
	return message
}

// CheckOnCable reads a whole frame, and reports whether it is a Check that has arrived unchanged.
func (e Ethernet) CheckOnCable() (c Check, isIntact bool) {
	if !e.IsCheckOnCable() {
		return c, false
	}
	return readCheck(e[EthernetLen:], EthernetLen)
}

// CheckInTunnel is CheckOnCable for a packet from the underlay.
func (e Ethernet) CheckInTunnel() (c Check, isIntact bool) { return readCheck(e.checkInTunnel(), 0) }

// readCheck reads a message that comes after headerLen of the bytes that its size counts.
func readCheck(message []byte, headerLen int) (c Check, isIntact bool) {
	if len(message) < checkFillAt {
		return c, false
	}
	c = Check{
		IsAnswer: message[checkAnswerAt] != 0,
		Worker:   be.Uint16(message[checkWorkerAt:]),
		Size:     int(be.Uint16(message[checkSizeAt:])),
		Link:     be.Uint32(message[checkLinkAt:]),
	}
	return c, c.Size >= ShortestFrame && bytes.HasPrefix(message, c.appendTo(nil, c.Size-headerLen))
}
