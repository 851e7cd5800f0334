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

// traceroute returns the addresses that Linux's traceroute sees at the first hops. It is not let
// run on to the destination, as in TCP over IPv6 it now and then ignores that one's answer.
func traceroute(t *testing.T, netns string, h topo.Header, count int) (hops []string) {
	t.Helper()
	line := fmt.Sprintf("--net=%s traceroute -n -q1 -m%d -w10,0,0 --%v --sport=%d -p%d", filepath.Join("/run/netns", netns), count, h.Proto, h.SrcPort, h.DstPort)
	if h.FlowLabel != 0 {
		line += fmt.Sprint(" -6 -l", h.FlowLabel)
	}
	r := finish(t, command(t, "nsenter", append(strings.Fields(line), h.Dst.String())...))
	for _, row := range strings.Split(strings.TrimSpace(r.out), "\n")[1:] {
		hops = append(hops, strings.Fields(row)[1])
	}
	return hops
}

// checkPredictions traces random headers and returns the addresses seen.
func checkPredictions(t *testing.T, lab inspection, random *rand.Rand, count int) map[string]bool {
	t.Helper()
	network, err := openLab(t).Network(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	seen := map[string]bool{}
	for i := range count {
		pair := random.Perm(len(lab.Hosts))
		src4, src6, _ := network.Addrs(lab.Hosts[pair[0]].Name)
		dst4, dst6, _ := network.Addrs(lab.Hosts[pair[1]].Name)
		h := topo.Header{Src: src4, Dst: dst4, Proto: []topo.Proto{topo.TCP, topo.UDP}[i%2], SrcPort: 1024 + uint16(random.IntN(64000)), DstPort: 1 + uint16(random.IntN(65535))}
		if i%4 >= 2 {
			h.Src = src6
			h.Dst = dst6
			h.FlowLabel = uint32(i / 4 % 2 * random.IntN(1<<19))
		}
		path, err := network.Predict(h)
		var predicted []string
		for _, hop := range path {
			if !hop.IP.IsValid() {
				hop.IP = h.Dst // a bridge is not seen
			}
			predicted = append(predicted, hop.IP.String())
			seen[hop.IP.String()] = true
		}
		if traced := traceroute(t, lab.Hosts[pair[0]].Netns, h, len(path)); err != nil || !slices.Equal(traced, predicted) {
			t.Fatalf("%+v: predicted %v, %v; traced %v", h, predicted, err, traced)
		}
	}
	return seen
}

func TestTracerouteSeesThePredictedPaths(t *testing.T) {
	for seed, c := range []struct{ topology, wire string }{{"../examples/every-kind.yaml", "memory"}, {"../examples/every-kind.yaml", "veth"}, {"paper", "memory"}, {"paper", "veth"}} {
		t.Run(c.topology[strings.LastIndex(c.topology, "/")+1:]+" "+c.wire, func(t *testing.T) {
			lab := up(t, c.topology+" --wire "+c.wire, "traceroute", "ip")
			random := rand.New(rand.NewPCG(uint64(seed), 0))
			count := 400
			broken := []string{"r1 s1#1", "r2 s2#2", "r3 s1", "r4 s2", "r5 s2", "r5 s3", "r6 s1"} // r3 to r5 must detour
			if c.topology == "paper" {
				count, broken = 100, []string{"tor1 agg1", "agg6 core3"}
			}
			if seen := checkPredictions(t, lab, random, count); len(seen) < 90 {
				t.Errorf("the traces met only %d ports", len(seen))
			}
			for _, link := range broken {
				volur(t, "fault add link "+link+" --down")
			}
			checkPredictions(t, lab, random, count)
		})
	}
}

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
	lab := up(t, "paper", "traceroute", "ip")
	network, _ := topo.Load("paper")
	src4, src6, _ := network.Addrs("h1")
	dst4, dst6, _ := network.Addrs("h48")
	paths := strings.Fields(volur(t, "paths h1 h48"))
	if len(paths) != 8 {
		t.Fatalf("the paths are %q", paths)
	}
	for _, via := range paths {
		byPort := decode[prediction](t, volur(t, "steer h1 h48 --json --proto tcp --dport 80 --via "+via))
		byLabel := decode[prediction](t, volur(t, "steer h1 h48 --json --proto udp --sport 4000 --dport 80 --by flow-label --via "+via))
		predicted := decode[prediction](t, volur(t, fmt.Sprintf("predict h1 h48 --json --proto tcp --sport %d --dport 80", byPort.Sport)))
		core := strings.Split(via, ",")[2]
		if byPort.Hops[2].Switch != core || byLabel.Hops[2].Switch != core || predicted.Version != 1 ||
			!slices.Equal(predicted.ips(), traceroute(t, lab.Hosts[0].Netns, topo.Header{Src: src4, Dst: dst4, Proto: topo.TCP, SrcPort: byPort.Sport, DstPort: 80}, 5)) ||
			!slices.Equal(byLabel.ips(), traceroute(t, lab.Hosts[0].Netns, topo.Header{Src: src6, Dst: dst6, Proto: topo.UDP, SrcPort: 4000, DstPort: 80, FlowLabel: byLabel.FlowLabel}, 5)) {
			t.Errorf("%s was not taken by %+v or %+v", via, byPort, byLabel)
		}
	}
}
