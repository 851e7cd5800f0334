package dataplane_test

import (
	"bytes"
	"encoding/binary"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"volur/dataplane"
	"volur/dataplane/packet"
	"volur/dataplane/packet/packettest"
	"volur/internal/input/units"
	"volur/internal/testkit/property"
	"volur/topo/balance"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
	"volur/topo/predict"
	"volur/topo/routing"
)

func withTags(config *dataplane.Config)  { config.Balance = dataplane.BalanceTags }
func withCONGA(config *dataplane.Config) { config.Balance = dataplane.BalanceCONGA }

func presetAt10G(t tester, name string) *graph.Topology {
	topology, err := graph.Preset(name)
	if err != nil {
		t.Fatal(err)
	}
	return topology.WithRate(10 * units.Gbit)
}

func (r *rig) captureFabric() *dataplane.Capture {
	var directions []graph.Direction
	for _, sw := range r.topology.Switches {
		for _, port := range sw.FabricPorts() {
			directions = append(directions, sw.Ports[port].Out())
		}
	}
	return r.Capture(directions, 64)
}

func (r *rig) query(host, about int, subscribes bool) []byte {
	gateway := r.topology.SwitchAddrs(r.topology.Hosts[host].Switch)
	own := r.topology.HostAddrs(host)
	envelope := packet.Envelope{
		DstMAC: packet.MACOf(gateway.MAC()),
		SrcMAC: packet.MACOf(own.MAC()),
		Src:    own.V4,
		Dst:    gateway.V4,
		TTL:    1,
	}
	return envelope.Ask(packet.Query{Rack: r.topology.Hosts[about].Switch, Subscribes: subscribes})
}

// feedback is congestion feedback, decoded by the format in docs/balancing.md.
type feedback struct {
	rack, best, other int
	ties              uint16
}

func feedbackIn(t tester, b []byte) feedback {
	word := int(binary.BigEndian.Uint32(b))
	if b[0] != 0x7a {
		t.Fatalf("% x is not feedback", b[:6])
	}
	return feedback{word>>12&0xfff - 1, word >> 6 & 63, word & 63, binary.BigEndian.Uint16(b[4:])}
}

func (r *rig) run(d time.Duration) {
	for range d / time.Microsecond {
		r.pass(time.Microsecond)
	}
}

// ask returns what a host's ToR says of the paths to another host.
func (r *rig) ask(host, about int, subscribes bool) (feedback, []byte) {
	r.hosts[host].Take()
	r.send(host, 1, r.query(host, about, subscribes))
	r.run(12 * time.Microsecond)
	for _, frame := range r.hosts[host].Take() {
		if binary.BigEndian.Uint16(frame[34:]) == packet.QueryPort {
			payload := packettest.Decode(r.t, withUDPChecksum(frame)).ApplicationLayer().Payload()
			return feedbackIn(r.t, payload), payload[6:]
		}
	}
	r.t.Fatal("no answer came")
	return feedback{}, nil
}

// withUDPChecksum fills in the checksum that an answer leaves out.
func withUDPChecksum(frame []byte) []byte {
	covered := slices.Concat(frame[26:34], []byte{0, 17}, frame[38:40], frame[34:])
	binary.BigEndian.PutUint16(frame[40:], packet.Checksum(covered))
	return frame
}

// via returns a frame of 1,226 B, which takes a microsecond at 10 Gbit/s, and the number of its path.
func (r *rig) via(src, dst int, switches ...string) ([]byte, int) {
	spec := r.udp(src, dst, 1226)
	network := predict.Healthy(r.topology)
	steering, err := network.Steer(spec.Header, predict.Goal{Via: switches})
	numbering, numberErr := balance.Number(r.topology)
	if err != nil || numberErr != nil {
		r.t.Fatal(err, numberErr)
	}
	spec.Header = steering.Header
	path, _ := network.Predict(spec.Header)
	number, _ := numbering.Of(path, r.topology.Hosts[dst].Switch)
	return spec.Bytes(), number
}

func TestTagsChangeNoPacketsPathAndNumberIt(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := graphtest.Topology(t)
		numbering, err := balance.Number(topology)
		if err != nil {
			t.Skip(err)
		}
		plain := newRig(t, topology)
		tagged := newRig(t, topology, withTags)
		plainCapture := plain.captureFabric()
		capture := tagged.captureFabric()
		for range 5 {
			h := graphtest.Header(t, topology)
			src, _ := topology.Owner(h.Src)
			dst, _ := topology.Owner(h.Dst)
			frame := packettest.Routed(topology, h).Bytes()
			want := plain.exchange(src.Index, frame)
			got := tagged.exchange(src.Index, frame)
			if !reflect.DeepEqual(got, want) {
				t.Fatalf("got % x, want % x", got, want)
			}
			wanted, _ := plainCapture.Read()
			seen, _ := capture.Read()
			if !slices.EqualFunc(seen, wanted, func(a, b dataplane.CapturedFrame) bool {
				return a.Direction == b.Direction && bytes.Equal(a.Data[12:], b.Data[12:])
			}) {
				t.Fatalf("got %v, want %v", seen, wanted)
			}
			if path, _ := predict.Healthy(topology).Predict(h); len(path) > 1 {
				number, _ := numbering.Of(path, topology.Hosts[dst.Index].Switch)
				if tag := seen[len(seen)-1].Data[6:12]; tag[0] != 0x76 || tag[1] != 3 || int(tag[2]) != number {
					t.Fatalf("path %d, %v, ended with the tag % x", number, path, tag)
				}
			}
		}
	})
}

func TestTheMetricIsTheShareOfALinkInUseAndDecays(t *testing.T) {
	for every, want := range map[time.Duration]float64{1: 1, 2: 0.5, 4: 0.25} {
		withFineMetrics := func(c *dataplane.Config) { c.Balancing.MetricBits = 8 }
		r := newRig(t, presetAt10G(t, "leafspine:2,2,2"), withTags, twoWorkers, withFineMetrics)
		frame, path := r.via(0, 2, "spine2")
		for i := range int(1500 / every) {
			r.hosts[0].Deliver(i%2, frame)
			r.run(every * time.Microsecond)
		}
		// The estimate swings between 1-alpha of the share and all of it, and a worker learns of the other's
		// frames a period late.
		_, metrics := r.ask(1, 2, false)
		if share := float64(metrics[path]) / 256; share < 0.65*want || share > want || metrics[1-path] != 0 {
			t.Errorf("at a share of %v the metrics are %v", want, metrics)
		}
		r.run(time.Millisecond)
		if _, metrics := r.ask(1, 2, false); metrics[path] != 0 {
			t.Errorf("idle, the metrics are %v", metrics)
		}
	}
}

// congest has a third host fill a link near dst, while a few packets pass between src and dst on each path.
func (r *rig) congest(src, dst, third int, thirdsPath []string, paths [][]string) {
	bulk, _ := r.via(third, dst+1, thirdsPath...)
	back := r.udp(dst, src, 64).Bytes()
	for i := range 1000 {
		r.hosts[third].Deliver(0, bulk)
		if i%20 == 0 {
			thin, _ := r.via(src, dst, paths[i/20%len(paths)]...)
			r.hosts[src].Deliver(0, thin)
			r.hosts[dst].Deliver(1, back)
		}
		r.pass(time.Microsecond)
	}
}

func TestARemoteQueueIsReportedAndAges(t *testing.T) {
	for name, c := range map[string]struct {
		preset     string
		dst, third int
		bulk       []string
		paths      [][]string // the first is congested
		change     func(*dataplane.Config)
	}{
		"two tiers":   {"leafspine:3,2,2", 2, 4, []string{"spine2"}, [][]string{{"spine2"}, {"spine1"}}, twoWorkers},
		"three tiers": {"fattree:4", 4, 10, []string{"core3"}, [][]string{{"core3"}, {"core1"}, {"core2"}}, onVeths},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, presetAt10G(t, c.preset), withTags, c.change)
			_, congested := r.via(0, c.dst, c.paths[0]...)
			r.congest(0, c.dst, c.third, c.bulk, c.paths)
			got, metrics := r.ask(1, c.dst, false)
			tiesAreRight := got.ties>>congested&1 == 0 && got.ties>>got.best&1 != 0
			pathsPerUplink := len(metrics) / 2
			sameUplink := got.other/pathsPerUplink == got.best/pathsPerUplink
			if metrics[congested] < 6 || metrics[got.best] != 0 || !tiesAreRight || sameUplink {
				t.Errorf("path %d is congested; got %+v and %v", congested, got, metrics)
			}
			r.pass(5 * time.Millisecond)
			if _, later := r.ask(1, c.dst, false); later[congested] == 0 || later[congested] >= metrics[congested] {
				t.Errorf("at half its age, %v has become %v", metrics, later)
			}
			// Feedback that goes on must not keep an old metric alive.
			for range 60 {
				r.send(c.dst, 1, r.udp(c.dst, 0, 64).Bytes())
				r.pass(100 * time.Microsecond)
			}
			if _, last := r.ask(1, c.dst, false); slices.Max(last) != 0 {
				t.Errorf("past its age, %v has become %v", metrics, last)
			}
		})
	}
}

func TestOnlyAHostThatHasAskedGetsFeedback(t *testing.T) {
	r := newRig(t, presetAt10G(t, "leafspine:4,2,2"), withTags)
	sources := func(host int) (macs [][]byte) {
		r.send(2, 6, r.udp(2, host, 64).Bytes())
		r.run(50 * time.Microsecond)
		for _, frame := range r.hosts[host].Take() {
			macs = append(macs, frame[6:12])
		}
		return macs
	}
	tor := r.topology.SwitchAddrs(0).MAC()
	plain := slices.Repeat([][]byte{tor[:]}, 6)
	r.ask(0, 2, true)
	r.ask(1, 2, false)
	var racks []int
	for _, mac := range sources(0) {
		racks = append(racks, feedbackIn(t, mac).rack)
	}
	if other := sources(1); !slices.Equal(racks, []int{1, 2, 3, 1, 2, 3}) || !reflect.DeepEqual(other, plain) {
		t.Errorf("one got feedback on %v, and the other % x", racks, other)
	}
	r.pass(time.Second)
	if !reflect.DeepEqual(sources(0), plain) {
		t.Error("the subscription never lapsed")
	}
}

func TestFeedbackLeavesOutPathsThatAreDownFurtherOn(t *testing.T) {
	r := newRig(t, presetAt10G(t, "leafspine:2,3,2"), withTags)
	link, _ := r.topology.Between("spine2", "leaf2")
	down := map[int]bool{link[0].Link: true}
	tables := map[int]*forward.Table{}
	for sw := range r.topology.Switches {
		tables[sw] = forward.Compile(routing.New(r.topology).Without(down).State(sw))
	}
	r.Update(dataplane.Change{Tables: tables, Down: down})
	got, metrics := r.ask(0, 2, false)
	if got.ties != 0b101 || got.best+got.other != 2 || !bytes.Equal(metrics, []byte{0, 255, 0}) {
		t.Errorf("got %+v and %v", got, metrics)
	}
}

func TestABadQueryIsACountedDrop(t *testing.T) {
	r := newRig(t, presetAt10G(t, "leafspine:2,2,2"), withTags)
	newer := r.query(0, 2, true)
	newer[42] = 2
	for _, frame := range [][]byte{newer, r.query(0, 1, true)} {
		if got := r.exchange(0, frame); len(got[0]) != 0 {
			t.Errorf("got % x", got)
		}
	}
	if drops := r.drops(); !reflect.DeepEqual(drops, map[string]int{"malformed": 2}) {
		t.Errorf("got %v", drops)
	}
}

func TestCONGAMovesAFlowOnlyAfterAGapAndOnlyForTheBetter(t *testing.T) {
	r := newRig(t, presetAt10G(t, "leafspine:2,4,4"), withCONGA)
	var uplinks []graph.Direction
	for _, port := range r.topology.Switches[0].FabricPorts() {
		uplinks = append(uplinks, r.topology.Switches[0].Ports[port].Out())
	}
	capture := r.Capture(uplinks, 64)
	// send has some hosts send at their full rate, and returns the uplink that each used.
	send := func(hosts ...int) (links [4]int) {
		for range 600 {
			for _, host := range hosts {
				r.hosts[host].Deliver(0, r.udp(host, 4+host, 1226).Bytes())
			}
			r.pass(time.Microsecond)
		}
		r.run(20 * time.Microsecond)
		seen, _ := capture.Read()
		for _, frame := range seen {
			link := &links[frame.Data[29]-2]
			if *link != 0 && *link != frame.Direction.Link {
				t.Fatal("a flowlet changed its uplink")
			}
			*link = frame.Direction.Link
		}
		return links
	}
	var links [4]int
	for count := range 4 {
		links = send([]int{0, 1, 2, 3}[:count+1]...)
	}
	if len(slices.Compact(slices.Sorted(slices.Values(links[:])))) != 4 {
		t.Fatalf("four flows took the links %v", links)
	}
	r.pass(time.Second)
	if idle := send(0, 1, 2, 3); idle != links {
		t.Errorf("with all uplinks equal, %v became %v", links, idle)
	}
	down := map[int]bool{links[0]: true}
	state := *routing.New(r.topology).State(0)
	state.Ports = routing.Ports(r.topology, 0, down)
	r.Update(dataplane.Change{Tables: map[int]*forward.Table{0: forward.Compile(&state)}, Down: down})
	if after := send(0); after[0] == links[0] || after[0] == 0 {
		t.Errorf("with link %d down it took %d", links[0], after[0])
	}
}

// FuzzTags gives a frame to a ToR from a host, and to a spine and a ToR from a link between switches.
func FuzzTags(f *testing.F) {
	var attachments []dataplane.Attachment
	keepAttachments := func(c *dataplane.Config) { attachments = c.Attachments }
	r := newRig(f, presetAt10G(f, "leafspine:2,2,1"), withCONGA, onVeths, keepAttachments)
	tagged := r.udp(0, 1, 64)
	tagged.SrcMAC = [6]byte{0x76, 3, 1, 7, 1, 200}
	f.Add(r.query(0, 1, true))
	f.Add(tagged.Bytes())
	f.Fuzz(func(t *testing.T, frame []byte) {
		r.t = t
		defer func() { r.t = f }()
		frame = frame[:min(len(frame), 1514)]
		for _, a := range attachments {
			mac := r.topology.SwitchAddrs(r.topology.Links[a.Out.Link].Ends[a.Out.Side].Index).MAC()
			copy(frame, mac[:])
			if device, isFake := a.Device.(interface{ Deliver(int, []byte) }); isFake {
				device.Deliver(0, frame)
			}
		}
		r.exchange(0, frame)
		r.checkAccounts()
	})
}
