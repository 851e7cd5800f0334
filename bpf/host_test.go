package bpf

import (
	"bytes"
	"encoding/binary"
	"testing"
	"time"

	"volur/dataplane/packet"
	"volur/dataplane/packet/packettest"
)

func TestSYNDataAndFINAreCountedAcrossTheWrap(t *testing.T) {
	eachHarness(t, RoleClient, func(t *testing.T, h *harness) {
		const finSeq = isn + 1001 - 1<<32

		// The SYN and the data are each sent twice.
		h.send(ourSYN, 0, direct)
		h.connect()
		h.send(acking(isn+1, peerISN+1), 0, direct)
		h.send(acking(isn+1, peerISN+1), 1000, direct)
		h.send(acking(isn+1, peerISN+1), 1000, direct)
		h.send(segment{Seq: finSeq, Ack: peerISN + 1, FIN: true}, 0, direct)
		flow := h.flow()
		if flow.Leg.Segments != 6 || flow.Leg.Sent != 5 || flow.Leg.Resent != 2 || flow.Closed() {
			t.Errorf("got %+v", flow)
		}

		h.receive(segment{Seq: peerISN + 1, Ack: finSeq + 1, FIN: true}, 0, direct)
		flow = h.flow()
		if !flow.Closed() {
			t.Errorf("not closed: %+v", flow)
		}

		h.send(segment{Seq: 5, SYN: true}, 0, direct)
		if ended, _ := h.NextEndedLeg(); ended.Leg != flow.Leg || h.flow().Leg.Sent != 1 {
			t.Errorf("a new connection with the same tuple ended the leg %+v", ended)
		}
	})
}

func TestARetransmissionAfterSilenceTakesTheNextBackupPath(t *testing.T) {
	eachHarness(t, RoleClient, func(t *testing.T, h *harness) {
		ways := h.agree(isn)
		for _, way := range append(ways, direct) {
			h.send(ourSYN, 0, way)
			time.Sleep(stallTime)
		}

		first, _ := h.NextEndedLeg()
		flow := h.flow()
		if first.Leg.Sent != 1 || first.Leg.Resent != 0 || flow.Leg.ResentFromEarlier != 1 || flow.EarlierResent != 2 {
			t.Errorf("the first leg is %+v, and the flow %+v", first.Leg, flow)
		}

		must(t, h.SetReroutes(false))
		h.send(ourSYN, 0, direct)
	})
}

func TestAMoveIsUndoneIfTheOldWayAnswersFirst(t *testing.T) {
	eachHarness(t, RoleClient, func(t *testing.T, h *harness) {
		h.connect()
		ways := h.agree(isn)
		h.send(acking(isn+1, peerISN+1), 10, direct)
		time.Sleep(stallTime)
		h.send(acking(isn+1, peerISN+1), 10, ways[1])

		h.receive(acking(peerISN+1, isn+11), 0, direct)
		h.send(acking(isn+11, peerISN+1), 0, direct)
		if status, _ := h.Status(); status.Moves != 1 || status.MovesUndone != 1 {
			t.Errorf("got %+v", status)
		}
	})
}

func TestTheServerFollowsAndStillAcceptsTheOldWay(t *testing.T) {
	eachHarness(t, RoleServer, func(_ *testing.T, h *harness) {
		ways := h.agree(peerISN)
		h.receive(peerSYN, 0, ways[1]) // The first SYN was lost.
		h.send(ourSYNACK, 0, ways[1])

		h.receive(acking(peerISN+1, isn+1), 1400, ways[2])
		h.send(acking(isn+1, peerISN+1401), 0, ways[2])

		h.receive(acking(peerISN+1, isn+1), 1400, ways[1])
		h.receive(acking(peerISN+1, isn+1), 1400, direct)
	})
}

func TestAWaySetDoesNotApplyToAnotherConnectionWithItsTuple(t *testing.T) {
	eachHarness(t, RoleClient, func(_ *testing.T, h *harness) {
		h.agree(isn + 1)
		for range 2 {
			h.send(ourSYN, 0, direct)
			time.Sleep(stallTime)
		}
	})
}

// tooBigError returns the ICMP error that says a frame is too big, and quotes it.
func tooBigError(quoted packet.Ethernet) []byte {
	var ip packet.IP
	quoted.Parse(len(quoted), &ip)
	return quoted.AppendICMPError(nil, &ip, ip.Header().Dst, packet.TooBig, 1300)
}

// tcpHeaderOf returns the TCP header of a frame that has no options and the given size of payload.
func tcpHeaderOf(frame []byte, size int) []byte {
	const headerLen = 20
	return frame[len(frame)-size-headerLen:][:headerLen]
}

func TestAnICMPErrorQuotesTheSocketsPorts(t *testing.T) {
	eachHarness(t, RoleClient, func(t *testing.T, h *harness) {
		h.agree(isn)
		onWire := h.frame(outgoing, 2001, 0, acking(1, 1), 100)

		// The quoted TCP checksum stays as it was on the wire, since nothing reads it.
		restored := bytes.Clone(onWire)
		binary.BigEndian.PutUint16(tcpHeaderOf(restored, 100), clientPort)
		packettest.Decode(t, tooBigError(restored))
		h.check(h.ingress, tooBigError(onWire), tooBigError(restored))
	})
}

func TestAFullMapIsCountedAndChangesNothing(t *testing.T) {
	eachHarnessWith(t, RoleClient, HostOptions{Connections: 1}, func(t *testing.T, h *harness) {
		h.connect()
		h.checkUnchanged(h.egress, h.frame(outgoing, clientPort+1, 0, otherSYN, 0))
		if status, _ := h.Status(); status.Untracked != 1 || status.Opened != 1 {
			t.Errorf("got %+v", status)
		}
	})
}

func TestRetransmissionsAreClassifiedByDSACKAndECE(t *testing.T) {
	const seq = isn + 1
	// Each step sends the same data and receives an ACK. The counts are the totals after the step.
	steps := []struct {
		name       string
		sack       []uint32
		ece        bool
		spurious   uint32
		congestion uint32
	}{
		{name: "a plain SACK", sack: []uint32{seq + 20, seq + 30}},
		{name: "a block below the ACK", sack: []uint32{seq, seq + 10}, spurious: 1},
		{name: "a block inside the next", sack: []uint32{seq + 20, seq + 30, seq + 20, seq + 50}, spurious: 2},
		{name: "two separate blocks", sack: []uint32{seq + 40, seq + 50, seq + 20, seq + 30}, spurious: 2},
		{name: "ECE after the retransmission", ece: true, spurious: 2, congestion: 1},
		{name: "ECE before the retransmission", spurious: 2, congestion: 2},
		{name: "no ECE on either side", spurious: 2, congestion: 2},
	}
	eachHarness(t, RoleClient, func(t *testing.T, h *harness) {
		h.connect()
		for _, step := range steps {
			h.send(acking(seq, peerISN+1), 100, direct)
			h.receive(segment{Seq: peerISN + 1, Ack: seq + 10, ECE: step.ece, SACK: step.sack}, 0, direct)
			if flow := h.flow(); flow.SpuriousResent != step.spurious || flow.CongestionResent != step.congestion {
				t.Errorf("after %s: %+v", step.name, flow)
			}
		}
	})
}

func TestNoPacketIsHandledTwice(t *testing.T) {
	eachHarness(t, RoleClient, func(t *testing.T, h *harness) {
		h.connect()
		h.moveAway(isn, 1)
		frame := h.frame(outgoing, clientPort, 0, ourData, 10)

		var context skbContext
		if !h.changes(h.egress, &context, frame) || h.changes(h.egress, &context, frame) {
			t.Error("of two programs on one interface, not just the first rewrites a packet")
		}
		// A test run sends by the loopback interface.
		const loopbackIndex = 1
		if h.changes(h.egress, &skbContext{IngressIfindex: loopbackIndex}, frame) {
			t.Error("a packet that leaves by the interface that it came by is rewritten")
		}
		if flow := h.flow(); flow.Leg.Sent != 1 {
			t.Errorf("got %+v", flow)
		}
	})
}
