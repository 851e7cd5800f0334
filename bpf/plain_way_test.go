package bpf

import (
	"testing"
	"time"
)

var (
	// bareReset is what a host answers to a packet for which it has no socket.
	bareReset = segment{Seq: peerISN + 1, RST: true}
	// markedReset is a bareReset that has passed the egress program of the other end.
	markedReset = segment{Seq: peerISN + 1, RST: true, ResetHasACK: true}
	ourData     = acking(isn+1, peerISN+1)

	// movedWays is a way set without the plain way.
	movedWays = []Way{{Port: 2001}, {Port: 2002}, {Port: 2003}, {Port: 2004}}
)

// moveAway installs a way set of movedWays.
func (h *harness) moveAway(clientISN, serial uint32) {
	must(h.t, h.WaySets.Put(h.tuple, WaySet{Isn: clientISN, Serial: serial, Count: 4, Ways: [4]Way(movedWays)}))
	alias := Alias{LocalPort: h.tuple.LocalPort, RemotePort: h.tuple.RemotePort}
	for _, way := range movedWays {
		must(h.t, h.Aliases.Put(h.tuple.WithClientPort(h.role, uint16(way.Port)), alias))
	}
}

// sendAfterStalls retransmits a segment once for each way, and expects it to leave by that way.
func (h *harness) sendAfterStalls(s segment, ways ...Way) {
	h.t.Helper()
	for _, way := range ways {
		time.Sleep(stallTime)
		h.send(s, 10, way)
	}
}

func TestARefusedPortCostsARetransmissionAndNotTheConnection(t *testing.T) {
	eachHarness(t, RoleClient, func(t *testing.T, h *harness) {
		h.connect()
		h.moveAway(isn, 1)
		h.send(ourData, 10, movedWays[0])

		h.checkDropped(h.ingress, h.frame(incoming, 2001, 0, bareReset, 0))
		if flow := h.flow(); flow.WayIndex != PlainWay || flow.MayBeReset() {
			t.Errorf("got %+v", flow)
		}

		// Not even a new way set keeps the retransmission from the plain way.
		h.moveAway(isn, 3)
		h.sendAfterStalls(ourData, direct)

		// If the socket is gone too, the plain way draws a reset that counts.
		h.receive(bareReset, 0, direct)
		if flow := h.flow(); !flow.MayBeReset() {
			t.Errorf("got %+v", flow)
		}
	})
}

func TestAResetFromASocketThatIsGoneCrossesARewrittenPort(t *testing.T) {
	eachHarness(t, RoleClient, func(_ *testing.T, h *harness) {
		h.connect()
		h.moveAway(isn, 1)
		h.check(h.egress, h.frame(outgoing, clientPort, 0, bareReset, 0), h.frame(outgoing, 2001, 0, markedReset, 0))
		h.check(h.ingress, h.frame(incoming, 2001, 0, markedReset, 0), h.frame(incoming, clientPort, 0, bareReset, 0))

		// The reset of a socket that aborts has an ACK of its own.
		h.receive(segment{Seq: peerISN + 1, Ack: isn + 1, RST: true, ResetHasACK: true}, 0, movedWays[0])
	})
}

func TestThePlainWayGetsEverySecondTurnOnceTheBackupPathsHaveFailed(t *testing.T) {
	eachHarness(t, RoleClient, func(_ *testing.T, h *harness) {
		h.connect()
		h.moveAway(isn, 1)
		h.send(ourData, 10, movedWays[0])
		h.sendAfterStalls(ourData, movedWays[1], movedWays[2], movedWays[3], direct, movedWays[2], direct)

		// Once it has worked, one stall is not enough to leave it.
		h.receive(acking(peerISN+1, isn+11), 0, direct)
		more := acking(isn+11, peerISN+1)
		h.send(more, 10, direct)
		h.sendAfterStalls(more, direct, direct)
	})
}

func TestAnEndFollowsToThePlainWayOnlyWhenASegmentRepeatsThere(t *testing.T) {
	const overMaxSilence = 25 * time.Millisecond
	eachHarness(t, RoleServer, func(_ *testing.T, h *harness) {
		h.receive(peerSYN, 0, direct)
		h.moveAway(peerISN, 1)
		h.send(ourSYNACK, 0, movedWays[0])

		// On a long path, packets that left before the move keep arriving.
		time.Sleep(overMaxSilence)
		h.receive(acking(peerISN+1, isn+1), 10, direct)
		h.receive(acking(peerISN+11, isn+1), 10, direct)
		h.send(acking(isn+1, peerISN+21), 0, movedWays[0])

		h.receive(acking(peerISN+11, isn+1), 10, direct)
		h.send(acking(isn+1, peerISN+21), 0, direct)
	})
}

func TestAResetDoesNotCloseAFlowWhoseSocketGoesOn(t *testing.T) {
	eachHarness(t, RoleClient, func(t *testing.T, h *harness) {
		// The server still has an earlier connection, and answers the SYN with an ACK. See RFC 9293, section 3.5.1.
		h.send(ourSYN, 0, direct)
		h.send(segment{Seq: 100, RST: true}, 0, direct)
		wasClosed := new(h.flow()).Closed()
		h.connect()
		if flow := h.flow(); !wasClosed || flow.Closed() {
			t.Errorf("got %+v", flow)
		}
	})
}

func TestAServersStaleFlowGivesWayOnceItsSocketAcceptsANewSYN(t *testing.T) {
	eachHarness(t, RoleServer, func(_ *testing.T, h *harness) {
		h.receive(peerSYN, 0, direct)
		h.moveAway(peerISN, 1)
		h.send(ourSYNACK, 0, movedWays[0])

		const laterISN = peerISN + 1<<20
		h.receive(segment{Seq: laterISN, SYN: true}, 0, direct)
		h.send(segment{Seq: 5, Ack: laterISN + 1, SYN: true}, 0, direct)
	})
}

func TestABalancedConnectionTriesItsRealPortWhenTheOtherEndStopsBalancing(t *testing.T) {
	eachBalancedHarness(t, RoleClient, "letflow", func(t *testing.T, h *harness) {
		hasRealPort := func(reservedBits byte, s segment, size int) bool {
			return firstPathPort+h.sendBalanced(reservedBits, s, size) == clientPort
		}
		h.connectBalanced()
		h.receive(acking(peerISN+1, isn+1), 10, direct)
		if !hasRealPort(0, acking(isn+1, peerISN+11), 0) {
			t.Error("an ACK has a rewritten port, though the data had none")
		}

		data := acking(isn+1, peerISN+21)
		h.receiveBalanced(1, 0, acking(peerISN+11, isn+1), 10)
		if hasRealPort(0, data, 10) {
			t.Error("balancing does not resume")
		}

		h.receiveBalanced(1, 0, acking(peerISN+21, isn+11), 0)
		data.Seq += 10
		h.sendBalanced(0, data, 10)
		for stalls := 1; stalls <= 4; stalls++ {
			time.Sleep(stallTime)
			if got := hasRealPort(senderStalled, data, 10); got != (stalls == 3) {
				t.Errorf("after %d stalls, the use of the real port is %t", stalls, got)
			}
		}
	})
}
