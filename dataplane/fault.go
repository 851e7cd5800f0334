package dataplane

import (
	"math/rand/v2"
	"net/netip"
	"slices"

	"volur/dataplane/packet"
	"volur/topo/forward"
	"volur/topo/graph"
)

// Impairment is a silent fault: frames are lost or damaged, and no switch's state shows it.
type Impairment struct {
	// Directions are the ways along links that it strikes. If there are none, it strikes at Switch.
	Directions []graph.Direction
	Switch     int
	// Routes narrows a fault at a switch to the packets that these entries forward.
	Routes []netip.Prefix

	Loss float64
	// Burst is the mean number of frames lost in a row. Up to 1, each is lost independently.
	Burst float64
	// Corrupt is the chance that one bit after the Ethernet header is flipped.
	Corrupt float64
	// Match narrows it to some headers.
	Match *Filter
	Seed  uint64
}

// Filter picks IP packets. A field that is left zero picks all.
type Filter struct {
	Proto            forward.Proto
	Src, Dst         []netip.Prefix
	SrcPort, DstPort PortRange
}

// PortRange is the ports from First to Last.
type PortRange struct {
	First, Last uint16
}

func (r PortRange) holds(port uint16) bool {
	return r == PortRange{} || r.First <= port && port <= r.Last
}

func anyHolds(prefixes []netip.Prefix, addr netip.Addr) bool {
	return prefixes == nil || slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func (f *Filter) picks(frame packet.Ethernet, size int) bool {
	var ip packet.IP
	if frame.Parse(size, &ip) != packet.None {
		return false
	}
	h := ip.Header()
	protoFits := f.Proto == 0 || f.Proto == h.Proto || f.Proto == forward.ICMP && h.Proto == forward.ICMPv6
	return protoFits && anyHolds(f.Src, h.Src) && anyHolds(f.Dst, h.Dst) && f.SrcPort.holds(h.SrcPort) && f.DstPort.holds(h.DstPort)
}

// A fault is an Impairment at one place in one worker. Each has its own random stream, so that the
// same seed strikes the same frames whatever passes elsewhere.
type fault struct {
	*Impairment
	id      int
	hits    *uint64
	random  rand.PCG
	inBurst bool
}

// strikeAll applies faults to a batch, and returns the frames that are not lost.
func (w *worker) strikeAll(l *lane, faults []*fault, batch []frame) []frame {
	kept := batch[:0]
	for _, fr := range batch {
		if slices.ContainsFunc(faults, func(f *fault) bool { return w.strike(f, fr) }) {
			w.drop(l, fr, Fault)
		} else {
			kept = append(kept, fr)
		}
	}
	return kept
}

// struck takes the place of the port of a packet that a fault on its route has lost.
const struck = forward.Local - 1

// strikeRoutes applies the faults on the route entries that a batch matched.
func (w *worker) strikeRoutes(in *lane, batch []frame) {
	for i, fr := range batch {
		entry, _ := w.Keys[i].Header().Dst.Prefix(w.Matches[i].PrefixLen()) // the length came from this address's family
		if slices.ContainsFunc(in.toSwitch.routeFaults, func(f *fault) bool { return slices.Contains(f.Routes, entry) && w.strike(f, fr) }) {
			w.Egress[i] = struck
		}
	}
}

func (w *worker) strike(f *fault, fr frame) (lost bool) {
	if f.Match != nil && !f.Match.picks(w.head(fr), int(fr.size)) {
		return false
	}
	if f.loses() {
		*f.hits++
		return true
	}
	if f.Corrupt > 0 && uniform(&f.random) < f.Corrupt {
		*f.hits++
		w.flipBit(fr, f.random.Uint64())
	}
	return false
}

// loses follows Gilbert's two-state model for bursts, tuned so that the share lost is still Loss.
func (f *fault) loses() bool {
	draw := uniform(&f.random)
	switch {
	case f.Burst <= 1 || f.Loss >= 1:
		return draw < f.Loss
	case f.inBurst:
		f.inBurst = draw >= 1/f.Burst
	default:
		f.inBurst = draw < f.Loss/(f.Burst*(1-f.Loss))
	}
	return f.inBurst
}

func (w *worker) flipBit(f frame, random uint64) {
	offset := packet.EthernetLen + int(random>>3%max(1, uint64(f.size)-packet.EthernetLen))
	for pt := range w.parts(f) {
		if offset < int(pt.length) {
			w.bytes(pt)[offset] ^= 1 << (random & 7)
			return
		}
		offset -= int(pt.length)
	}
}

func (w *worker) faultLists(i *Impairment) []*[]*fault {
	var lists []*[]*fault
	for _, direction := range i.Directions {
		lists = append(lists, &w.lanes[direction.Index()].faults)
	}
	switch {
	case lists != nil:
		return lists
	case i.Routes != nil:
		return append(lists, &w.switches[i.Switch].routeFaults)
	}
	return append(lists, &w.switches[i.Switch].faults)
}

// Impair starts a fault. Its hits are counted under id.
func (p *Plane) Impair(id int, i *Impairment) {
	p.onEachWorker(func(w *worker) {
		w.faultHits[id] = new(uint64)
		for place, list := range w.faultLists(i) {
			f := &fault{Impairment: i, id: id, hits: w.faultHits[id]}
			seeds := rand.NewPCG(i.Seed, uint64(w.index)<<32|uint64(place))
			f.random.Seed(seeds.Uint64(), seeds.Uint64())
			*list = append(*list, f)
		}
	})
}

// Mend ends a fault.
func (p *Plane) Mend(id int, i *Impairment) {
	p.onEachWorker(func(w *worker) {
		delete(w.faultHits, id)
		for _, list := range w.faultLists(i) {
			*list = slices.DeleteFunc(*list, func(f *fault) bool { return f.id == id })
			if len(*list) == 0 {
				*list = nil
			}
		}
	})
}

// Hits returns how many frames each fault has lost or damaged.
func (p *Plane) Hits() map[int]uint64 {
	hits := map[int]uint64{}
	p.onEachWorker(func(w *worker) {
		for id, count := range w.faultHits {
			hits[id] += *count
		}
	})
	return hits
}
