package bpf

import "testing"

const placedPort = 3000

var placed = Way{Port: placedPort}

func (h *harness) place() {
	placement := Placement{Count: 1, Ports: [256]uint16{placedPort}}
	must(h.t, h.Placements.Put(h.tuple.WithClientPort(RoleClient, 0), placement))
}

// sendPlacedSYN has the socket send its SYN, and expects that to leave with placedPort and to name the real port.
func (h *harness) sendPlacedSYN() {
	h.t.Helper()
	onWire := ourSYN
	onWire.Urgent = clientPort
	h.check(h.egress, h.frame(outgoing, clientPort, 0, ourSYN, 0), h.frame(outgoing, placedPort, 0, onWire, 0))
}

func TestPlacedAndClashingConnectionsGetAnotherPort(t *testing.T) {
	eachHarness(t, RoleClient, func(t *testing.T, h *harness) {
		h.place()
		h.sendPlacedSYN()
		h.receive(peerSYNACK, 0, placed)

		// Another socket binds the port that the first connection has on the wire.
		h.run(h.egress, h.frame(outgoing, placedPort, 0, otherSYN, 0))
		clashing, _ := h.Flows.Get(h.tuple.WithClientPort(RoleClient, placedPort))
		status, _ := h.Status()
		if clashing.BasePort == placedPort || !MayAlias(uint32(clashing.BasePort), serverPort) || status.Unplaced != 1 {
			t.Errorf("the second connection has port %d: %+v", clashing.BasePort, status)
		}

		// Each socket gets its own packets.
		h.receive(acking(peerISN+1, isn+1), 10, placed)
		onWire := h.frame(incoming, clashing.BasePort, 0, acking(1, 2), 0)
		atSocket := h.frame(incoming, placedPort, 0, acking(1, 2), 0)
		h.check(h.ingress, onWire, atSocket)
	})
}

func TestAPlacementLeavesChosenPortsAndSignedConnectionsAlone(t *testing.T) {
	eachHarness(t, RoleClient, func(t *testing.T, h *harness) {
		placement := Placement{Count: 2, AvoidsSuspects: 1, Ports: [256]uint16{placedPort, placedPort + 1}}
		must(t, h.Placements.Put(h.tuple.WithClientPort(RoleClient, 0), placement))
		h.checkUnchanged(h.egress, h.frame(outgoing, chosenPort, 0, otherSYN, 0))
		h.checkUnchanged(h.egress, h.frame(outgoing, clientPort+1, 0, segment{Seq: 1, SYN: true, HasMD5: true}, 0))
		h.sendPlacedSYN()
	})
}

func TestAPlacementIsGivenUpIfItsSYNsGetNoAnswer(t *testing.T) {
	eachHarness(t, RoleClient, func(_ *testing.T, h *harness) {
		h.place()
		for range 3 {
			h.sendPlacedSYN()
		}
		h.send(ourSYN, 0, direct)

		// The server has two connections now, and the socket must hear only from the second.
		h.checkUnchanged(h.ingress, h.frame(incoming, placedPort, 0, peerSYNACK, 0))
		h.receive(peerSYNACK, 0, direct)
		h.send(ourData, 10, direct)
	})
}

func TestAServerKeepsAPlacedConnectionWhoseClientLosesItsPrograms(t *testing.T) {
	const realPort = 50000
	eachHarness(t, RoleServer, func(_ *testing.T, h *harness) {
		syn := peerSYN
		syn.Urgent = realPort
		h.receive(syn, 0, direct)
		h.send(ourSYNACK, 0, direct)

		// The client has no socket with the base port, and sends with its real port.
		withRealPort := Way{Port: realPort}
		h.checkDropped(h.ingress, h.frame(incoming, clientPort, 0, bareReset, 0))
		h.receive(acking(peerISN+1, isn+1), 10, withRealPort)
		h.send(acking(isn+1, peerISN+11), 0, withRealPort)

		// A full segment is translated too, and no stray reset may reach the client's socket.
		h.receive(acking(peerISN+11, isn+1), 1400, withRealPort)
		h.checkDropped(h.egress, h.frame(outgoing, realPort, 0, bareReset, 0))

		// The client has its programs again.
		h.receive(acking(peerISN+11, isn+1), 10, direct)
		h.send(acking(isn+1, peerISN+21), 0, direct)

		// Its next socket has the same real port, and is not placed.
		h.checkUnchanged(h.ingress, h.frame(incoming, realPort, 0, otherSYN, 0))
		h.checkUnchanged(h.ingress, h.frame(incoming, realPort, 0, acking(2, 1), 10))
		h.checkUnchanged(h.ingress, h.frame(incoming, realPort, 0, acking(peerISN+1411, 1), 1400))
	})
}

func TestAServerAnswersByTheRealPortOnceAPlacementIsGivenUp(t *testing.T) {
	withRealPort := Way{Port: 50000}
	eachHarness(t, RoleServer, func(_ *testing.T, h *harness) {
		syn := peerSYN
		syn.Urgent = uint16(withRealPort.Port)
		h.receive(syn, 0, direct)
		h.send(ourSYNACK, 0, direct)

		h.receive(peerSYN, 0, withRealPort)
		h.send(ourSYNACK, 0, withRealPort)
		h.receive(acking(peerISN+1, isn+1), 1400, withRealPort)
		h.send(acking(isn+1, peerISN+1401), 0, withRealPort)
	})
}
