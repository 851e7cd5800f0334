package bpf

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"volur/dataplane/packet"
	"volur/dataplane/packet/packettest"
)

// Flowlet gaps with which no packet, or every packet, begins a flowlet.
const (
	neverAGap  = time.Hour
	alwaysAGap = 0
)

// The rewritten port for path i is firstPathPort+i.
const firstPathPort = 5000

// TCP's reserved bits, as in rewritten_port.h.
const (
	sourceRewritten = 2
	destRewritten   = 4
	senderStalled   = 8
)

var torMAC = []byte{2, 0, 10, 0, 1, 1}

// eachBalancedHarness is like eachHarness, with a policy and a port table of four usable paths.
func eachBalancedHarness(t *testing.T, role uint8, policy string, test func(*testing.T, *harness)) {
	eachHarnessWith(t, role, HostOptions{Connections: 8, Policy: policy}, func(t *testing.T, h *harness) {
		h.setGap(neverAGap)
		h.setUsablePaths(0b1111)
		test(t, h)
	})
}

func (h *harness) setGap(gap time.Duration) {
	must(h.t, h.SetBalancing(gap, time.Hour, 8))
}

// setUsablePaths fills the connection's port table, as hostd would.
func (h *harness) setUsablePaths(usable uint64) {
	table := PortTable{
		Usable:   usable,
		IsFilled: 1,
		Ports:    [64]uint16{firstPathPort, firstPathPort + 1, firstPathPort + 2, firstPathPort + 3},
	}
	must(h.t, h.PortTables.Put(h.tuple.WithClientPort(h.role, 0), table))
}

// balancedFrame encodes a frame that has a path's rewritten port, and the real port in its urgent pointer.
func (h *harness) balancedFrame(isOutgoing bool, path int, reservedBits byte, s segment, size int) []byte {
	frame := h.frame(isOutgoing, uint16(firstPathPort+path), 0, s, size)
	addressesOffset, tcpOffset := 26, 34
	if h.isIPv6() {
		addressesOffset, tcpOffset = 22, 54
	}

	if isFromClient := isOutgoing == (h.role == RoleClient); isFromClient {
		reservedBits |= sourceRewritten
	} else {
		reservedBits |= destRewritten
	}
	tcp := frame[tcpOffset:]
	tcp[12] |= reservedBits
	checksum, urgentPointer := tcp[16:18], tcp[18:20]
	binary.BigEndian.PutUint16(urgentPointer, clientPort)

	// The checksum is computed afresh, so that it checks the programs' incremental update.
	length := 20 + size
	protoAndLength := []byte{0, 6, byte(length >> 8), byte(length)}
	clear(checksum)
	sum := packet.Checksum(slices.Concat(protoAndLength, frame[addressesOffset:tcpOffset+length]))
	binary.BigEndian.PutUint16(checksum, sum)
	return frame
}

// sendBalanced has the socket send a segment, expects it to be balanced, and returns the path that it takes.
func (h *harness) sendBalanced(reservedBits byte, s segment, size int) (path int) {
	h.t.Helper()
	_, got := h.run(h.egress, h.frame(outgoing, clientPort, 0, s, size))
	path = int(h.flow().RewrittenPort) - firstPathPort
	if want := h.balancedFrame(outgoing, path, reservedBits, s, size); !bytes.Equal(got, want) {
		h.t.Fatalf("got\n% x, want\n% x", got, want)
	}
	return path
}

// receiveBalanced has a balanced segment arrive by a path, and expects it to have the socket's ports.
func (h *harness) receiveBalanced(path int, reservedBits byte, s segment, size int) {
	h.t.Helper()
	onWire := h.balancedFrame(incoming, path, reservedBits, s, size)
	atSocket := h.frame(incoming, clientPort, 0, s, size)
	h.check(h.ingress, onWire, atSocket)
}

// receiveFeedback has a frame bring congestion feedback in its source MAC address, and expects the ToR's real
// address to be put back.
func (h *harness) receiveFeedback(best, other uint8, ties uint64) {
	h.t.Helper()
	plain := h.frame(incoming, clientPort+1, 0, acking(1, 1), 0)
	copy(plain[6:12], torMAC)

	feedback := packet.Feedback{Rack: 1, Best: best, Other: other, Ties: ties}
	withFeedback := bytes.Clone(plain)
	copy(withFeedback[6:12], binary.LittleEndian.AppendUint64(nil, uint64(feedback.MAC())))
	h.check(h.ingress, withFeedback, plain)
}

// connectBalanced sends the client's SYN and receives the SYN-ACK by path 3. It returns the SYN's path.
func (h *harness) connectBalanced() (path int) {
	path = h.sendBalanced(0, ourSYN, 0)
	h.receiveBalanced(3, 0, peerSYNACK, 0)
	return path
}

func TestAFlowletTakesTheBestPathAndKeepsItUntilAGap(t *testing.T) {
	eachBalancedHarness(t, RoleClient, "volur", func(t *testing.T, h *harness) {
		h.receiveFeedback(1, 0, 0b0010)
		paths := []int{h.connectBalanced()}
		seq := uint32(isn + 1)
		sendData := func() {
			paths = append(paths, h.sendBalanced(0, acking(seq, peerISN+1), 10))
			seq += 10
			h.receiveBalanced(3, 0, acking(peerISN+1, seq), 0)
		}

		// The first data begins a flowlet.
		h.receiveFeedback(2, 0, 0b0100)
		sendData()

		// New feedback has no effect until there is a gap.
		h.receiveFeedback(3, 0, 0b1000)
		sendData()
		h.setGap(alwaysAGap)
		sendData()

		// A path that is as good as the best is kept.
		h.receiveFeedback(0, 1, 0b1011)
		sendData()

		// When the best path is not usable, the best by another uplink is taken.
		h.receiveFeedback(3, 1, 0b1000)
		h.setUsablePaths(0b0111)
		sendData()

		// A path that becomes unusable is left in the middle of a flowlet.
		h.setGap(neverAGap)
		h.setUsablePaths(0b0001)
		sendData()

		if want := []int{1, 2, 2, 3, 3, 1, 0}; !slices.Equal(paths, want) || h.flow().Flowlets != 6 {
			t.Errorf("got %v in %d flowlets, want %v", paths, h.flow().Flowlets, want)
		}
		for _, want := range []Leg{
			{Way: Way{Port: firstPathPort + 1, PortIn: firstPathPort + 3}, Sent: 1},
			{Way: Way{Port: firstPathPort + 2, PortIn: firstPathPort + 3}, Sent: 2},
		} {
			ended, _ := h.NextEndedLeg()
			got := ended.Leg
			if got.Way.Port != want.Way.Port || got.Way.PortIn != want.Way.PortIn || got.Sent != want.Sent {
				t.Errorf("got %+v, want %+v", got, want)
			}
		}
	})
}

func TestLetFlowDrawsAmongTheUsablePaths(t *testing.T) {
	eachBalancedHarness(t, RoleClient, "letflow", func(t *testing.T, h *harness) {
		h.setGap(alwaysAGap)
		h.setUsablePaths(0b1101)
		taken := uint64(1) << h.connectBalanced()
		for range 100 {
			taken |= 1 << h.sendBalanced(0, acking(isn+1, peerISN+1), 0)
		}
		if status, _ := h.Status(); taken != 0b1101 || status.Queries != 0 {
			t.Errorf("the policy took the paths %04b and sent %d queries", taken, status.Queries)
		}
	})
}

func TestAStallTakesEachEndOffItsPath(t *testing.T) {
	eachBalancedHarness(t, RoleClient, "volur", func(t *testing.T, h *harness) {
		h.receiveFeedback(1, 2, 0b0010)
		h.connectBalanced()
		first := h.sendBalanced(0, acking(isn+1, peerISN+1), 10)

		// Our end stalls.
		time.Sleep(stallTime)
		second := h.sendBalanced(senderStalled, acking(isn+1, peerISN+1), 10)

		// The other end stalls.
		h.receiveBalanced(0, senderStalled, acking(peerISN+1, isn+11), 1400)
		third := h.sendBalanced(0, acking(isn+11, peerISN+1401), 0)

		if first != 1 || second != 2 || third == second {
			t.Errorf("the connection took the paths %d, %d and %d", first, second, third)
		}
	})
}

func TestAServerBalancesOnceItsClientDoes(t *testing.T) {
	eachBalancedHarness(t, RoleServer, "volur", func(t *testing.T, h *harness) {
		h.receiveFeedback(2, 0, 0b0100)
		h.receive(peerSYN, 0, direct)
		h.send(ourSYNACK, 0, direct)

		h.receiveBalanced(1, 0, acking(peerISN+1, isn+1), 10)
		if path := h.sendBalanced(0, acking(isn+1, peerISN+11), 0); path != 2 {
			t.Errorf("got path %d, want 2", path)
		}
	})
}

func TestAHostWithoutAPolicyStillRestoresRealPorts(t *testing.T) {
	eachHarness(t, RoleServer, func(t *testing.T, h *harness) {
		h.receiveBalanced(1, 0, peerSYN, 0)
		h.send(ourSYNACK, 0, direct)
		if way := h.flow().Leg.Way; way.Port != clientPort || way.PortIn != firstPathPort+1 {
			t.Errorf("got %+v", way)
		}
	})
}

func TestChosenPortsFlowLabelsAndWaySetsAreNotBalanced(t *testing.T) {
	eachBalancedHarness(t, RoleClient, "letflow", func(_ *testing.T, h *harness) {
		h.checkUnchanged(h.egress, h.frame(outgoing, chosenPort, 0, otherSYN, 0))

		h.connectBalanced()
		if h.isIPv6() {
			const label = 7
			h.checkUnchanged(h.egress, h.frame(outgoing, clientPort, label, acking(isn+1, peerISN+1), 0))
		}

		h.agree(isn)
		h.send(acking(isn+1, peerISN+1), 10, direct)
	})
}

func TestAnEndThatDoesNotAnswerIsTriedOnTheRealPort(t *testing.T) {
	eachBalancedHarness(t, RoleClient, "letflow", func(t *testing.T, h *harness) {
		must(t, h.SetReroutes(false))
		var hadRealPort []bool
		send := func(s segment) {
			port := firstPathPort + h.sendBalanced(0, s, 0)
			hadRealPort = append(hadRealPort, port == clientPort)
		}

		for range 5 {
			send(ourSYN)
		}
		h.receive(peerSYNACK, 0, direct)
		send(acking(isn+1, peerISN+1))

		// A balanced packet shows that the other end has the programs.
		h.receiveBalanced(2, 0, acking(peerISN+1, isn+1), 10)
		send(acking(isn+1, peerISN+11))

		if want := []bool{false, false, true, false, true, true, false}; !slices.Equal(hadRealPort, want) {
			t.Errorf("got %v, want %v", hadRealPort, want)
		}
	})
}

func TestAMissingPortTableIsRequestedOnce(t *testing.T) {
	eachBalancedHarness(t, RoleClient, "volur", func(t *testing.T, h *harness) {
		key := h.tuple.WithClientPort(RoleClient, 0)
		h.PortTables.Delete(key)
		h.connect()
		h.send(acking(isn+1, peerISN+1), 10, direct)

		ctx, stop := context.WithCancel(t.Context())
		requests := make(chan Tuple, 4)
		ended := make(chan error)
		go func() { ended <- h.PortTableRequests(ctx, requests) }()
		got := <-requests
		stop()
		if err := <-ended; err != nil || got != key || len(requests) != 0 {
			t.Errorf("got %v and %d more requests, and the error %v", got, len(requests), err)
		}

		h.setUsablePaths(0b0100)
		if path := h.sendBalanced(0, acking(isn+11, peerISN+1), 0); path != 2 {
			t.Errorf("got path %d, want 2", path)
		}
	})
}

func TestAnICMPErrorQuotesTheRealPortOfABalancedPacket(t *testing.T) {
	eachBalancedHarness(t, RoleClient, "volur", func(t *testing.T, h *harness) {
		onWire := h.balancedFrame(outgoing, 2, 0, acking(1, 1), 100)
		_, got := h.run(h.ingress, tooBigError(onWire))
		packettest.Decode(t, got)

		fromSocket := h.frame(outgoing, clientPort, 0, acking(1, 1), 100)
		upToChecksum := tcpHeaderOf(fromSocket, 100)[:16]
		if !bytes.Contains(got, upToChecksum) {
			t.Errorf("got % x", got)
		}
	})
}
