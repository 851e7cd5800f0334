package dataplane

import (
	"time"

	"volur/internal/dataplane/packet"
)

const askInterval = 100 * time.Millisecond

// bridge deals with a frame that is not addressed to the switch. Only a rack's ports are bridged.
func (w *worker) bridge(in *lane, id frameID) {
	frame := packet.Ethernet(w.bytes(id))
	switch {
	case in.toPort.host == noHost:
		w.drop(in, id, WrongMAC)
	case w.takeNeighbourMessage(in, id):
	case frame.Dst().IsGroup() && frame.IsListenerReport():
		w.consume(id)
	default:
		for _, out := range in.toSwitch.hostPorts {
			if out.neighbourMAC() == frame.Dst() && out != in.toPort {
				w.bridgeTo(out, id)
				return
			}
		}
		w.flood(in, id)
	}
}

func (w *worker) bridgeTo(out *portView, id frameID) {
	if int32(w.frames[id].size) > out.mtu+packet.EthernetLen {
		w.drop(out.out, id, TooBig)
	} else {
		w.offer(out.out, id)
	}
}

func (w *worker) flood(in *lane, id frameID) {
	for _, out := range in.toSwitch.hostPorts {
		if out == in.toPort || out.out.down {
			continue
		}
		if copied := w.clone(id, overflow); w.made(out.out, copied) {
			w.bridgeTo(out, copied)
		}
	}
	w.consume(id)
}

// takeNeighbourMessage learns a host's MAC from its ARP and NDP, and answers for the switch's own
// addresses. It reports whether the frame was such a message and is done with.
func (w *worker) takeNeighbourMessage(in *lane, id frameID) bool {
	sw, port, frame := in.toSwitch, in.toPort, packet.Ethernet(w.bytes(id))
	message, isMessage := frame.Neighbour()
	if !isMessage || port.host == noHost || frame.Src().IsGroup() {
		return false
	}
	if host := w.topology.HostAddrs(port.host); message.Sender == host.V4 || message.Sender == host.V6 {
		port.neighbour.Store(uint64(frame.Src()))
	}
	if w.owns(sw, message.Wanted) {
		w.emit(port.out, message.AppendAnswer(w.scratch[:0], frame.Src(), sw.mac), w.frames[id].at)
	} else if frame.Dst() != sw.mac {
		return false
	}
	w.consume(id)
	return true
}

func (w *worker) askForNeighbour(sw *switchView, port *portView, ipv6 bool, at ticks) {
	if at < port.nextAsk {
		return
	}
	port.nextAsk = at + toTicks(askInterval)
	question := packet.Neighbour{Sender: w.topology.SwitchAddrs(sw.index).Of(ipv6), Wanted: w.topology.HostAddrs(port.host).Of(ipv6)}
	w.emit(port.out, question.AppendRequest(w.scratch[:0], sw.mac), at)
}

// emit sends a frame of the switch's own making.
func (w *worker) emit(out *lane, frame []byte, at ticks) {
	if id := w.store(frame, overflow); w.made(out, id) {
		w.frames[id].at = at
		w.offer(out, id)
	}
}

// made counts a frame that a switch made, and reports whether there was a buffer for it.
func (w *worker) made(l *lane, id frameID) bool {
	w.counters.Made++
	if id == noFrame {
		l.counters.Drops[NoBuffer]++
	}
	return id != noFrame
}

// consume ends a frame that was for the switch.
func (w *worker) consume(id frameID) {
	w.counters.Consumed++
	w.release(id)
}
