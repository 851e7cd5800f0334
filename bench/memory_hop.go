package bench

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"time"

	"volur/dataplane"
	"volur/dataplane/packet"
	"volur/internal/input/units"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

const (
	uplinks     = 4
	memoryFlows = 1 << 18
	// frameTime is that of a 64 B frame at 10 Gbit/s.
	frameTime = 67.2
)

// A memoryHop is one switch with nothing of the kernel round it. Frames come in at the full rate of
// 10 GbE by the model's clock, cross the host's link, the pipeline with a CRC choice among four
// uplinks, and an uplink. What is timed includes writing each frame, as a NIC would.
type memoryHop struct {
	plane   *dataplane.Plane
	source  *loopDevice
	uplinks []*loopDevice
	offered int
}

func memoryTopology() (*graph.Topology, error) {
	b := graph.NewBuilder("hop", graph.DefaultConvergence)
	settings := graph.DefaultLink()
	forwarding := graph.DefaultForwarding("")
	for side := range settings.Shapes {
		settings.Shapes[side] = graph.Shape{Rate: 10 * units.Gbit, Delay: 5 * time.Microsecond, Buffer: 256 * units.KB, ECN: 30 * units.KB}
	}
	forwarding.Hash.Function = forward.CRC32Low
	err := errors.Join(b.AddHost("a"), b.AddSwitch("s1", forwarding), b.AddSwitch("s2", forwarding), b.AddLink("a", "s1", settings))
	for range uplinks {
		err = errors.Join(err, b.AddLink("s1", "s2", settings))
	}
	if err != nil {
		return nil, err
	}
	return b.Finish()
}

// randomRoutes gives a state that many prefixes from all over the address space, three in five of
// them /24 and the rest /16 to /32, and returns them.
func randomRoutes(state *forward.State, count int, random *rand.Rand) []netip.Prefix {
	var group forward.Group
	for port := range uint16(uplinks) {
		group = append(group, forward.Member{Ports: []uint16{1 + port}})
	}
	var prefixes []netip.Prefix
	for seen := map[netip.Prefix]bool{}; len(prefixes) < count; {
		length := 24
		if random.IntN(5) >= 3 {
			length = 16 + random.IntN(17)
		}
		if prefix := netip.PrefixFrom(addrFrom(1<<24+random.Uint32N(222<<24)), length).Masked(); !seen[prefix] {
			seen[prefix], prefixes = true, append(prefixes, prefix)
		}
	}
	var routes forward.RouteSet
	routes.Add(group, prefixes...)
	state.Groups, state.Routes = routes.Finish()
	return prefixes
}

func addrFrom(v uint32) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(v >> 24), byte(v >> 16), byte(v >> 8), byte(v)})
}

func newMemoryHop(routes int) (*memoryHop, error) {
	t, err := memoryTopology()
	if err != nil {
		return nil, err
	}
	router := routing.New(t)
	random := rand.New(rand.NewPCG(1, 1))
	state := router.State(0)
	prefixes := randomRoutes(state, routes, random)
	h := &memoryHop{source: &loopDevice{frames: make([]loopFrame, memoryFlows)}}
	for i := range h.source.frames { // each to a route drawn evenly, which is the hardest on the caches
		prefix := prefixes[random.IntN(len(prefixes))]
		base := prefix.Addr().As4()
		dst := addrFrom(binary.BigEndian.Uint32(base[:]) | uint32(uint64(random.Uint32())>>prefix.Bits()))
		envelope := packet.Envelope{DstMAC: packet.MACOf(t.SwitchAddrs(0).MAC()), Src: t.HostAddrs(0).V4, Dst: dst, TTL: 64}
		envelope.UDP4(h.source.common[:], uint16(random.Uint32()), 9)
		h.source.frames[i] = loopFrame(h.source.common[loopFrameOffset:])
	}
	config := dataplane.Config{Topology: t, Tables: []*forward.Table{forward.Compile(state), forward.Compile(router.State(1))}, Scale: 1, Workers: 1}
	config.Attachments = []dataplane.Attachment{{Out: t.TowardsHost(0), Device: h.source}}
	for _, port := range t.Switches[0].FabricPorts() {
		h.uplinks = append(h.uplinks, new(loopDevice))
		config.Attachments = append(config.Attachments, dataplane.Attachment{Out: t.Switches[0].Ports[port].Out(), Device: h.uplinks[len(h.uplinks)-1]})
	}
	h.plane, err = dataplane.New(config)
	return h, err
}

// forward offers at least that many frames, a full read at a time.
func (h *memoryHop) forward(frames int) {
	const burst = 256
	for end := h.offered + frames; h.offered < end; h.offered += burst {
		h.source.due = burst
		h.plane.Step(time.Duration(float64(h.offered) * frameTime))
	}
}

func (h *memoryHop) delivered() (frames int) {
	for _, uplink := range h.uplinks {
		frames += uplink.sent
	}
	return frames
}

func measureMemoryHop(ctx context.Context, routes int, duration time.Duration) (figures sample, err error) {
	h, err := newMemoryHop(routes)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, h.plane.Close()) }()
	runtime.GC() // of the set-up's garbage, now and not while timing
	h.forward(memoryFlows)
	before, began := h.delivered(), time.Now()
	for time.Since(began) < duration && ctx.Err() == nil {
		h.forward(memoryFlows)
	}
	each := float64(time.Since(began)) / float64(h.delivered()-before)
	if lost := h.offered - h.delivered(); lost > 1000 { // fewer are on the links
		return nil, fmt.Errorf("%d of %d frames were not forwarded", lost, h.offered)
	}
	return sample{Mpps: 1000 / each, CPUPerPacket: each}, ctx.Err()
}
