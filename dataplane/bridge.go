package dataplane

import (
	"time"

	"volur/dataplane/packet"
)

const askInterval = 100 * time.Millisecond

// bridge deals with a frame that is not addressed to the switch. Only a rack's ports are bridged.
func (w *worker) bridge(in *lane, f frame) {
	head := w.head(f)
	switch {
	case in.toPort.host == noHost:
		w.drop(in, f, WrongMAC)
	case w.takeNeighbourMessage(in, f):
	case head.Dst().IsGroup() && head.IsListenerReport():
		w.consume(f)
	default:
		for _, out := range in.toSwitch.hostPorts {
			if out.neighbourMAC() == head.Dst() && out != in.toPort {
				w.bridgeTo(out, f)
				return
			}
		}
		w.flood(in, f)
	}
}

func (w *worker) bridgeTo(out *portView, f frame) {
	if int32(f.size) > out.mtu+packet.EthernetLen {
		w.drop(out.out, f, TooBig)
	} else {
		w.offerOne(out.out, f)
	}
}

func (w *worker) flood(in *lane, f frame) {
	for _, out := range in.toSwitch.hostPorts {
		if out == in.toPort || out.out.down {
			continue
		}
		if copied, hadRoom := w.clone(f, w.overflow); w.made(out.out, hadRoom) {
			w.bridgeTo(out, copied)
		}
	}
	w.consume(f)
}

// takeNeighbourMessage learns a host's MAC from its ARP and NDP, and answers for the switch's own
// addresses. It reports whether the frame was such a message and is done with.
func (w *worker) takeNeighbourMessage(in *lane, f frame) bool {
	sw := in.toSwitch
	port := in.toPort
	head := w.head(f)
	message, isMessage := head.Neighbour()
	if !isMessage || port.host == noHost || head.Src().IsGroup() {
		return false
	}
	if host := w.topology.HostAddrs(port.host); message.Sender == host.V4 || message.Sender == host.V6 {
		port.neighbour.Store(uint64(head.Src()))
	}
	if w.owns(sw, message.Wanted) {
		w.emit(port.out, message.AppendAnswer(w.scratch[:0], head.Src(), sw.mac), f.at)
	} else if head.Dst() != sw.mac {
		return false
	}
	w.consume(f)
	return true
}

// askForNeighbour drops a packet for a host whose MAC is not known, and asks for that.
func (w *worker) askForNeighbour(sw *switchView, port *portView, f frame, ipv6 bool) {
	w.drop(port.out, f, NoNeighbour)
	if f.at < port.nextAsk {
		return
	}
	port.nextAsk = f.at + toTicks(askInterval)
	question := packet.Neighbour{Sender: w.topology.SwitchAddrs(sw.index).Of(ipv6), Wanted: w.topology.HostAddrs(port.host).Of(ipv6)}
	w.emit(port.out, question.AppendRequest(w.scratch[:0], sw.mac), f.at)
}

// emit sends a frame of the switch's own making.
func (w *worker) emit(out *lane, data []byte, at ticks) {
	if f, hadRoom := w.newFrame(out, data, at); hadRoom {
		w.offerOne(out, f)
	}
}

func (w *worker) newFrame(l *lane, data []byte, at ticks) (_ frame, hadRoom bool) {
	if !w.made(l, len(w.overflow.free) > 0) {
		return frame{}, false
	}
	pt := w.store(data, w.overflow)
	return frame{at, pt.position, pt.length, pt.length}, true
}

// made counts a frame that a switch made, and its drop if there was no room for it. It returns hadRoom.
func (w *worker) made(l *lane, hadRoom bool) bool {
	w.counters.Made++
	if !hadRoom {
		l.counters.Drops[NoBuffer]++
	}
	return hadRoom
}

// consume ends a frame that was for the switch.
func (w *worker) consume(f frame) {
	w.counters.Consumed++
	w.release(f)
}
