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
	uplinkCount = 4
	hopFlows    = 1 << 18
	// frameTime is how many nanoseconds a 64 B frame takes at 10 Gbit/s.
	frameTime = 67.2
	// framesPerStep is how many frames a device offers at a time, which is one full read for a worker.
	framesPerStep = 256
)

// A memoryHop is one switch that runs without the kernel. Frames come in at the full rate of 10 GbE by the model's
// clock. Each crosses the host's link, the pipeline with a CRC choice among four uplinks, and an uplink. The time
// measured includes writing each frame to memory, as a NIC would.
type memoryHop struct {
	plane   *dataplane.Plane
	source  *loopDevice
	uplinks []*loopDevice
	// offered counts the frames that source has offered.
	offered int
}

// hopTopology returns a host on the switch s1, which has four uplinks to s2.
func hopTopology() (*graph.Topology, error) {
	link := graph.DefaultLink()
	for side := range link.Shapes {
		link.Shapes[side] = graph.Shape{
			Rate:   10 * units.Gbit,
			Delay:  5 * time.Microsecond,
			Buffer: 256 * units.KB,
			ECN:    30 * units.KB,
		}
	}
	forwarding := graph.DefaultForwarding("")
	forwarding.Hash.Function = forward.CRC32Low

	b := graph.NewBuilder("hop", graph.DefaultConvergence)
	err := errors.Join(
		b.AddHost("a"),
		b.AddSwitch("s1", forwarding),
		b.AddSwitch("s2", forwarding),
		b.AddLink("a", "s1", link),
	)
	for range uplinkCount {
		err = errors.Join(err, b.AddLink("s1", "s2", link))
	}
	if err != nil {
		return nil, err
	}
	return b.Finish()
}

// setRandomRoutes replaces a switch's routes with count routes over its uplinks, and returns their prefixes. These come
// from all over the unicast address space. Three in five are /24, and the rest are /16 to /32.
func setRandomRoutes(state *forward.State, count int, random *rand.Rand) []netip.Prefix {
	var group forward.Group
	for port := range uint16(uplinkCount) {
		group = append(group, forward.Member{Ports: []uint16{1 + port}})
	}

	var prefixes []netip.Prefix
	seen := map[netip.Prefix]bool{}
	for len(prefixes) < count {
		length := 24
		if random.IntN(5) >= 3 {
			length = 16 + random.IntN(17)
		}
		addr := addrFrom(1<<24 + random.Uint32N(222<<24)) // from 1.0.0.0 to 222.255.255.255
		if prefix := netip.PrefixFrom(addr, length).Masked(); !seen[prefix] {
			seen[prefix] = true
			prefixes = append(prefixes, prefix)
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

func randomAddrIn(prefix netip.Prefix, random *rand.Rand) netip.Addr {
	network := binary.BigEndian.Uint32(prefix.Addr().AsSlice())
	hostBits := random.Uint32() >> prefix.Bits()
	return addrFrom(network | hostBits)
}

func newMemoryHop(routes int) (*memoryHop, error) {
	t, err := hopTopology()
	if err != nil {
		return nil, err
	}
	router := routing.New(t)
	random := rand.New(rand.NewPCG(1, 1))
	state := router.State(0)
	prefixes := setRandomRoutes(state, routes, random)

	// Every route is equally likely for a flow, which is the hardest case for the caches.
	source := &loopDevice{frames: make([]loopFrame, hopFlows)}
	envelope := packet.Envelope{DstMAC: packet.MACOf(t.SwitchAddrs(0).MAC()), Src: t.HostAddrs(0).V4, TTL: 64}
	for flow := range source.frames {
		envelope.Dst = randomAddrIn(prefixes[random.IntN(len(prefixes))], random)
		source.setFlow(flow, envelope, uint16(random.Uint32()))
	}

	h := &memoryHop{source: source}
	config := dataplane.Config{
		Topology:    t,
		Tables:      []*forward.Table{forward.Compile(state), forward.Compile(router.State(1))},
		Attachments: []dataplane.Attachment{{Out: t.TowardsHost(0), Device: source}},
		Scale:       1,
		Workers:     1,
	}
	for _, port := range t.Switches[0].FabricPorts() {
		uplink := new(loopDevice)
		h.uplinks = append(h.uplinks, uplink)
		out := t.Switches[0].Ports[port].Out()
		config.Attachments = append(config.Attachments, dataplane.Attachment{Out: out, Device: uplink})
	}
	h.plane, err = dataplane.New(config)
	return h, err
}

// forward offers the switch at least that many frames.
func (h *memoryHop) forward(frames int) {
	for end := h.offered + frames; h.offered < end; h.offered += framesPerStep {
		h.source.due = framesPerStep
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

	runtime.GC() // Collect the set-up's garbage now, and not while timing.
	h.forward(hopFlows)
	deliveredBefore := h.delivered()
	began := time.Now()
	for time.Since(began) < duration && ctx.Err() == nil {
		h.forward(hopFlows)
	}
	nsPerFrame := float64(time.Since(began)) / float64(h.delivered()-deliveredBefore)

	const maxInFlight = 1000
	if lost := h.offered - h.delivered(); lost > maxInFlight {
		return nil, fmt.Errorf("%d of %d frames were not forwarded", lost, h.offered)
	}
	return sample{Mpps: 1000 / nsPerFrame, CPUPerPacket: nsPerFrame}, ctx.Err()
}
