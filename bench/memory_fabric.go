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

// The fabrics in which the cost of tags is measured. The second has smaller batches.
const twoLeaves, sixLeaves = "leafspine:2,4,1", "leafspine:6,6,1"

// A memoryFabric is leaves and spines with nothing of the kernel round them. Each leaf's host sends
// 64 B frames to all others at 90% of 10 Gbit/s, and asks for hints if there are tags.
type memoryFabric struct {
	plane   *dataplane.Plane
	hosts   []*loopDevice
	queries [][]byte
	offered int // by each host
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
		device := &loopDevice{frames: make([]loopFrame, flows)}
		envelope := packet.Envelope{DstMAC: packet.MACOf(t.SwitchAddrs(host.Switch).MAC()), Src: t.HostAddrs(i).V4, TTL: 64}
		for flow := range device.frames {
			envelope.Dst = t.HostAddrs((i + 1 + random.IntN(len(t.Hosts)-1)) % len(t.Hosts)).V4
			envelope.UDP4(device.common[:], uint16(random.Uint32()), 9)
			device.frames[flow] = loopFrame(device.common[loopFrameOffset:])
		}
		f.hosts = append(f.hosts, device)
		config.Attachments = append(config.Attachments, dataplane.Attachment{Out: t.TowardsHost(i), Device: device})
		envelope.Dst = t.SwitchAddrs(host.Switch).V4
		if balance == dataplane.BalanceTags {
			f.queries = append(f.queries, envelope.Ask(packet.Query{Rack: t.Hosts[(i+1)%len(t.Hosts)].Switch, Subscribes: true}))
		}
	}
	f.plane, err = dataplane.New(config)
	return f, err
}

// forward has the hosts offer about that many frames in all, and returns how long that took.
func (f *memoryFabric) forward(frames int) time.Duration {
	const burst, load = 256, 0.9
	for i, query := range f.queries {
		f.hosts[i].extra = query
	}
	began := time.Now()
	for end := f.offered + frames/len(f.hosts); f.offered < end; f.offered += burst {
		for _, host := range f.hosts {
			host.due = burst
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

// measureTags has a fabric with tags and one without take many short turns, as the cost is less than a machine's drift.
func measureTags(ctx context.Context, preset string, duration time.Duration) (_ sample, err error) {
	const turn = 1 << 15
	var fabrics [2]*memoryFabric
	for i, balance := range []dataplane.Balance{dataplane.BalanceTags, dataplane.BalanceOff} {
		fabrics[i], err = newMemoryFabric(preset, balance)
		if err != nil {
			return nil, err
		}
		defer func() { err = errors.Join(err, fabrics[i].plane.Close()) }()
		fabrics[i].forward(turn)
	}
	runtime.GC()
	var frames, nanoseconds [2]float64
	for n, began := 0, time.Now(); n%4 != 0 || time.Since(began) < 2*duration && ctx.Err() == nil; n++ {
		i := (n + 1) / 2 % 2 // in the order ABBA
		before := fabrics[i].delivered()
		nanoseconds[i] += float64(fabrics[i].forward(turn))
		frames[i] += float64(fabrics[i].delivered() - before)
	}
	tagged := frames[0] / nanoseconds[0]
	plain := frames[1] / nanoseconds[1]
	return sample{Mpps: 1000 * tagged, CostPercent: 100 * (1 - tagged/plain)}, ctx.Err()
}
