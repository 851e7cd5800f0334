package bench

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"time"

	"volur/dataplane"
	"volur/dataplane/packet"
	"volur/internal/input/units"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

// The fabrics in which the cost of congestion tags is measured. The second has smaller batches.
const (
	twoLeaves = "leafspine:2,4,1"
	sixLeaves = "leafspine:6,6,1"
)

// A memoryFabric is a leaf-spine fabric that runs without the kernel. The host on each leaf sends 64 B frames to all
// the others, at 90% of 10 Gbit/s. If frames carry congestion tags, the hosts also ask for congestion feedback.
type memoryFabric struct {
	plane *dataplane.Plane
	hosts []*loopDevice
	// queries has the frame by which each host asks for congestion feedback. It is empty without tags.
	queries [][]byte
	// offered counts the frames that each host has offered.
	offered int
}

func newMemoryFabric(preset string, balance dataplane.Balance) (*memoryFabric, error) {
	const flows = 1 << 14
	t, err := graph.Preset(preset)
	if err != nil {
		return nil, err
	}
	t = t.WithRate(10 * units.Gbit)

	f := new(memoryFabric)
	router := routing.New(t)
	random := rand.New(rand.NewPCG(1, 1))
	config := dataplane.Config{Topology: t, Scale: 1, Workers: 1, Balance: balance}
	for sw := range t.Switches {
		config.Tables = append(config.Tables, forward.Compile(router.State(sw)))
	}

	for i, host := range t.Hosts {
		leaf := t.SwitchAddrs(host.Switch)
		device := &loopDevice{frames: make([]loopFrame, flows)}
		envelope := packet.Envelope{DstMAC: packet.MACOf(leaf.MAC()), Src: t.HostAddrs(i).V4, TTL: 64}
		for flow := range device.frames {
			otherHost := (i + 1 + random.IntN(len(t.Hosts)-1)) % len(t.Hosts)
			envelope.Dst = t.HostAddrs(otherHost).V4
			device.setFlow(flow, envelope, uint16(random.Uint32()))
		}
		f.hosts = append(f.hosts, device)
		config.Attachments = append(config.Attachments, dataplane.Attachment{Out: t.TowardsHost(i), Device: device})

		if balance == dataplane.BalanceTags {
			envelope.Dst = leaf.V4
			nextRack := t.Hosts[(i+1)%len(t.Hosts)].Switch
			f.queries = append(f.queries, envelope.Ask(packet.Query{Rack: nextRack, Subscribes: true}))
		}
	}
	f.plane, err = dataplane.New(config)
	return f, err
}

// forward has the hosts offer about that many frames in all, and returns how long that took.
func (f *memoryFabric) forward(frames int) time.Duration {
	const load = 0.9
	for i, query := range f.queries {
		f.hosts[i].extraFrame = query
	}
	began := time.Now()
	for end := f.offered + frames/len(f.hosts); f.offered < end; f.offered += framesPerStep {
		for _, host := range f.hosts {
			host.due = framesPerStep
		}
		f.plane.Step(time.Duration(float64(f.offered) * frameTime / load))
	}
	return time.Since(began)
}

func (f *memoryFabric) delivered() (frames int) {
	for _, host := range f.hosts {
		frames += host.sent
	}
	return frames
}

// measureTags compares a fabric with congestion tags and one without. The difference is smaller than the drift of
// a machine's speed, so the two take many short turns.
func measureTags(ctx context.Context, preset string, duration time.Duration) (_ sample, err error) {
	const framesPerTurn = 1 << 15
	var fabrics [2]*memoryFabric
	for i, balance := range []dataplane.Balance{dataplane.BalanceTags, dataplane.BalanceOff} {
		fabrics[i], err = newMemoryFabric(preset, balance)
		if err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, fabrics[i].plane.Close()) }()
		fabrics[i].forward(framesPerTurn)
	}
	runtime.GC() // Collect the set-up's garbage now, and not while timing.

	var frames, nanoseconds [2]float64
	began := time.Now()
	hasTimeLeft := func() bool { return time.Since(began) < 2*duration && ctx.Err() == nil }
	for n := 0; n%4 != 0 || hasTimeLeft(); n++ { // Only whole rounds of four turns are fair to both.
		i := whoseTurn(n)
		before := fabrics[i].delivered()
		nanoseconds[i] += float64(fabrics[i].forward(framesPerTurn))
		frames[i] += float64(fabrics[i].delivered() - before)
	}

	tagged := frames[0] / nanoseconds[0]
	plain := frames[1] / nanoseconds[1]
	return sample{Mpps: 1000 * tagged, CostPercent: 100 * (1 - tagged/plain)}, ctx.Err()
}
