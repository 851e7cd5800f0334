package dataplane_test

import (
	"strings"
	"time"

	"pgregory.net/rapid"

	"volur/dataplane"
	"volur/dataplane/drop"
	"volur/dataplane/memdev"
	"volur/dataplane/packet/packettest"
	"volur/topo/format"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/routing"
)

type tester interface {
	rapid.TB
	Cleanup(func())
}

// A rig is a plane in memory, on a clock that the test moves. When the test ends, the rig checks that every
// frame and buffer is accounted for.
type rig struct {
	*dataplane.Plane
	t        tester
	topology *graph.Topology
	hosts    []*memdev.Device
	now      time.Duration
}

// chain has hosts a and b at s1, c at s2, and the given settings on the link between the switches.
func chain(t tester, settings string) *graph.Topology {
	topology, err := format.Read("chain", strings.NewReader(`
version: 1
defaults: {link: {rate: unlimited, mtu: 9000}}
switches: [s1, s2]
hosts: [a, b, c]
links: [{endpoints: [s1, s2], `+settings+`}, [a, s1], [b, s1], [c, s2]]`))
	if err != nil {
		t.Fatal(err)
	}
	return topology
}

const a, b, c = 0, 1, 2

// middle is the direction from s1 to s2 in a chain.
var middle = graph.Direction{Link: 0, Side: 0}

// onVeths puts each link between switches on a pair of devices, as `--wire veth` does.
func onVeths(config *dataplane.Config) {
	for i, link := range config.Topology.Links {
		if !link.Ends[0].IsHost && !link.Ends[1].IsHost {
			one := memdev.New(config.Workers)
			other := memdev.New(config.Workers)
			one.Peer, other.Peer = other, one
			out := graph.Direction{Link: i}
			config.Attachments = append(config.Attachments,
				dataplane.Attachment{Out: out, Device: one},
				dataplane.Attachment{Out: out.Reversed(), Device: other})
		}
	}
}

func twoWorkers(config *dataplane.Config) { config.Workers = 2 }

func healthyTables(topology *graph.Topology) (tables []*forward.Table) {
	router := routing.New(topology)
	for sw := range topology.Switches {
		tables = append(tables, forward.Compile(router.State(sw)))
	}
	return tables
}

func newRig(t tester, topology *graph.Topology, changes ...func(*dataplane.Config)) *rig {
	r := &rig{t: t, topology: topology}
	config := dataplane.Config{Topology: topology, Tables: healthyTables(topology), Scale: 1, Workers: 1}
	r.hosts, config.Attachments = memdev.ForHosts(topology, 2)
	for _, change := range changes {
		change(&config)
	}
	var err error
	r.Plane, err = dataplane.New(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		r.checkAccounts()
		if err := r.Close(); err != nil {
			t.Error(err)
		}
	})
	return r
}

func (r *rig) stats() *dataplane.Stats {
	stats, err := r.Stats(false)
	if err != nil {
		r.t.Fatal(err)
	}
	return stats
}

// drops returns the number of drops for each reason that has any.
func (r *rig) drops() map[string]int {
	drops := map[string]int{}
	for _, link := range r.stats().Links {
		for reason, count := range link.Drops {
			if count > 0 {
				drops[drop.Reason(reason).String()] += int(count)
			}
		}
	}
	return drops
}

func (r *rig) checkAccounts() {
	stats := r.stats()
	in := stats.Carried + stats.Received + stats.Generated
	unaccounted := int(in - stats.Sent - stats.Consumed - stats.InFlight)
	for _, count := range r.drops() {
		unaccounted -= count
	}
	b := stats.Buffers
	if unaccounted != 0 || b.Total != b.Free+b.InRings+b.Held || stats.InFlight == 0 && b.Held != 0 {
		r.t.Errorf("%d frames are unaccounted for; buffers are %+v", unaccounted, b)
	}
}

// pass moves the clock on.
func (r *rig) pass(d time.Duration) {
	r.now += d
	r.Step(r.now)
}

// udp describes a frame of that many bytes from one host to another.
func (r *rig) udp(src, dst, size int) packettest.Spec {
	spec := packettest.Routed(r.topology, forward.Header{
		Src:     r.topology.HostAddrs(src).V4,
		Dst:     r.topology.HostAddrs(dst).V4,
		Proto:   forward.UDP,
		SrcPort: 40000,
		DstPort: 40001,
	})
	spec.Payload = make([]byte, size-14-20-8)
	return spec
}

// send has a host send frames now, and lets the plane read them.
func (r *rig) send(host, count int, frame []byte) {
	for i := range count {
		r.hosts[host].Deliver(0, frame)
		if i%200 == 199 {
			r.pass(0)
		}
	}
	r.pass(0)
}

// exchange sends one frame and returns what each host has received a second later.
func (r *rig) exchange(host int, frame []byte) (received [][][]byte) {
	r.send(host, 1, frame)
	for range 20 { // A veth holds a frame until the next step.
		r.pass(50 * time.Millisecond)
	}
	for _, device := range r.hosts {
		received = append(received, device.Take())
	}
	return received
}
