package dataplane

import (
	"volur/dataplane/packet"
	"volur/topo/forward"
)

// switchLabelled pops the labels that name this switch, and sends a frame that has more towards the next one's.
// It reports whether the frame is done with. If not it has no labels left, and is routed like any other.
func (w *worker) switchLabelled(in *lane, f *frame) (isDone bool) {
	sw := in.toSwitch
	for w.head(*f).StackLen() > 0 {
		label, ttl := w.head(*f).TopLabel()
		waypoint, exists := w.topology.Waypoint(label)
		if !exists {
			w.drop(in, *f, NoRoute)
			return true
		} else if waypoint != sw.index && ttl > 1 {
			w.sendLabelled(in, *f, forward.LabelKey(w.topology.SwitchAddrs(waypoint).V4, label))
			return true
		}
		// One whose TTL is used up loses all its labels, and so gets the usual complaint.
		w.head(*f).PopLabel()
		*f = frame{f.at, f.position + packet.LabelLen, f.length - packet.LabelLen, f.size - packet.LabelLen}
	}
	return false
}

func (w *worker) sendLabelled(in *lane, f frame, key forward.Key) {
	sw := in.toSwitch
	switch egress := sw.table.Egress(sw.table.Lookup(&key), &key); {
	case egress < 0:
		w.drop(in, f, NoRoute)
	case int32(f.size) > sw.ports[egress].mtu+packet.EthernetLen:
		w.drop(in, f, TooBig)
	default:
		w.head(f).DecrementLabelTTL()
		headAt(w.memory, f).SetAddrs(sw.ports[egress].neighbourMAC(), sw.mac)
		w.offerOne(sw.ports[egress].out, f)
	}
}
