package e2e

import (
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"volur/topo"
)

// traceroute returns the addresses that Linux's traceroute sees at a header's first hops. It stops short of the
// destination, because for TCP over IPv6 traceroute sometimes ignores the destination's answer.
func traceroute(t *testing.T, netns string, h topo.Header, maxHops int) (hops []string) {
	t.Helper()
	line := fmt.Sprintf("--net=%s traceroute -n -q1 -m%d -w10,0,0 --%v --sport=%d -p%d",
		filepath.Join("/run/netns", netns), maxHops, h.Proto, h.SrcPort, h.DstPort)
	if h.FlowLabel != 0 {
		line += fmt.Sprint(" -6 -l", h.FlowLabel)
	}
	r := finish(t, command(t, "nsenter", append(strings.Fields(line), h.Dst.String())...))

	// After a title, each row has a hop's number and then its address.
	for _, row := range strings.Split(strings.TrimSpace(r.out), "\n")[1:] {
		hops = append(hops, strings.Fields(row)[1])
	}
	return hops
}

// checkPredictions traces random headers, and expects the predicted paths. It returns the set of addresses seen.
// The headers take turns at TCP and UDP, and at IPv4 and IPv6. Half of those for IPv6 have a flow label.
func checkPredictions(t *testing.T, lab inspection, random *rand.Rand, count int) map[string]bool {
	t.Helper()
	network, err := openLab(t).Network(t.Context())
	must(t, err)

	seen := map[string]bool{}
	for i := range count {
		order := random.Perm(len(lab.Hosts))
		src, dst := lab.Hosts[order[0]], lab.Hosts[order[1]]
		src4, src6, _ := network.Addrs(src.Name)
		dst4, dst6, _ := network.Addrs(dst.Name)
		h := topo.Header{
			Src:     src4,
			Dst:     dst4,
			Proto:   []topo.Proto{topo.TCP, topo.UDP}[i%2],
			SrcPort: 1024 + uint16(random.IntN(64000)),
			DstPort: 1 + uint16(random.IntN(65535)),
		}
		if i%4 >= 2 {
			h.Src, h.Dst = src6, dst6
			if label := random.IntN(1 << 19); i%8 >= 4 {
				h.FlowLabel = uint32(label)
			}
		}

		path, err := network.Predict(h)
		var predicted []string
		for _, hop := range path {
			if !hop.IP.IsValid() {
				hop.IP = h.Dst // A switch that bridges the packet is invisible, so the destination answers.
			}
			predicted = append(predicted, hop.IP.String())
			seen[hop.IP.String()] = true
		}
		if traced := traceroute(t, src.Netns, h, len(path)); err != nil || !slices.Equal(traced, predicted) {
			t.Fatalf("%+v: predicted %v, %v; traced %v", h, predicted, err, traced)
		}
	}
	return seen
}

func TestTracerouteSeesThePredictedPaths(t *testing.T) {
	const everyKind = "../examples/every-kind.yaml"
	// Without these links, packets from r3 to r5 must take a detour.
	everyKindLinks := []string{"r1 s1#1", "r2 s2#2", "r3 s1", "r4 s2", "r5 s2", "r5 s3", "r6 s1"}
	paperLinks := []string{"tor1 agg1", "agg6 core3"}

	for seed, c := range []struct {
		topology    string
		wire        string
		traces      int
		linksToFail []string
	}{
		{everyKind, "memory", 400, everyKindLinks},
		{everyKind, "veth", 400, everyKindLinks},
		{"paper", "memory", 100, paperLinks},
		{"paper", "veth", 100, paperLinks},
	} {
		t.Run(filepath.Base(c.topology)+" "+c.wire, func(t *testing.T) {
			lab := up(t, c.topology+" --wire "+c.wire, "traceroute", "ip")
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			if seen := checkPredictions(t, lab, random, c.traces); len(seen) < 90 {
				t.Errorf("the traces met only %d ports", len(seen))
			}

			for _, link := range c.linksToFail {
				volur(t, "fault add link "+link+" --down")
			}
			checkPredictions(t, lab, random, c.traces)
		})
	}
}

// A prediction is the output of `volur predict --json` and `volur steer --json`.
type prediction struct {
	Version      uint64
	Sport, Dport uint16
	FlowLabel    uint32 `json:"flow_label"`
	Hops         []struct{ Switch, IP string }
}

func (p prediction) ips() (ips []string) {
	for _, hop := range p.Hops {
		ips = append(ips, hop.IP)
	}
	return ips
}

func TestSteeringReachesEveryListedPath(t *testing.T) {
	h1 := up(t, "paper", "traceroute", "ip").Hosts[0]
	network, _ := topo.Load("paper")
	src4, src6, _ := network.Addrs("h1")
	dst4, dst6, _ := network.Addrs("h48")
	paths := strings.Fields(volur(t, "paths h1 h48"))
	if len(paths) != 8 {
		t.Fatalf("the paths are %q", paths)
	}

	ask := func(subcommand, flags string) prediction {
		return decode[prediction](t, volur(t, subcommand+" h1 h48 --json --dport 80 "+flags))
	}
	for _, via := range paths {
		core := strings.Split(via, ",")[2]

		byPort := ask("steer", "--proto tcp --via "+via)
		predicted := ask("predict", fmt.Sprint("--proto tcp --sport ", byPort.Sport))
		tcp := topo.Header{Src: src4, Dst: dst4, Proto: topo.TCP, SrcPort: byPort.Sport, DstPort: 80}
		traced := traceroute(t, h1.Netns, tcp, 5)
		if byPort.Hops[2].Switch != core || predicted.Version != 1 || !slices.Equal(predicted.ips(), traced) {
			t.Errorf("via %s: steered by port %+v, predicted %+v, traced %v", via, byPort, predicted, traced)
		}

		byLabel := ask("steer", "--proto udp --sport 4000 --by flow-label --via "+via)
		udp := topo.Header{Src: src6, Dst: dst6, Proto: topo.UDP, SrcPort: 4000, DstPort: 80}
		udp.FlowLabel = byLabel.FlowLabel
		traced = traceroute(t, h1.Netns, udp, 5)
		if byLabel.Hops[2].Switch != core || !slices.Equal(byLabel.ips(), traced) {
			t.Errorf("via %s: steered by flow label %+v, traced %v", via, byLabel, traced)
		}
	}
}
