package e2e

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"volur/internal/testkit/sandbox"
)

func TestOtherToolsTopologiesComeUpAndExport(t *testing.T) {
	sandbox.Require(t, "dot")
	files, _ := filepath.Glob("../examples/formats/*")
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			hosts := len(up(t, file).Hosts)
			checkVerified(t, 2*hosts*(hosts-1))
			exported := filepath.Join(t.TempDir(), "exported")
			for _, kind := range []string{".yaml", ".dot"} {
				volur(t, "export "+file+" -o "+exported+kind)
			}
			if volur(t, "export "+exported+".yaml") != readFile(t, exported+".yaml") {
				t.Error("it does not read back")
			}
			if nodes := finish(t, command(t, "dot", "-Tplain", exported+".dot")); strings.Count(nodes.out, " ellipse ") != hosts {
				t.Errorf("Graphviz says %+v", nodes)
			}
		})
	}
	if len(files) != 3 {
		t.Errorf("the examples are %q", files)
	}
}

type disjointPaths struct {
	Paths []struct {
		Via, Reach string
	}
}

// checkCaptured has tcpdump find a UDP packet from h1 on each link of a path. It returns how many of those had labels.
func checkCaptured(t *testing.T, via string, dport int) (labelled int) {
	switches := strings.Split(via, ",")
	for i := range len(switches) - 1 {
		file := filepath.Join(t.TempDir(), "link.pcapng")
		volur(t, fmt.Sprintf("capture %s %s --count 3 --for 10s -w %s", switches[i], switches[i+1], file))
		seen := finish(t, command(t, "tcpdump", "-nr", file)).out
		contains(t, seen, fmt.Sprintf(".%d: UDP", dport))
		if strings.Contains(seen, "MPLS (label") {
			labelled++
		}
	}
	return labelled
}

func TestPacketsTakeEachEdgeDisjointPath(t *testing.T) {
	// With one CRC for all, as on the paper's switches, VL2's downward choice is tied to the upward ones.
	tied := regexp.MustCompile(`function: [\w-]+`).ReplaceAllString(volur(t, "export vl2:4,4,1"), "function: crc16")
	for _, c := range []struct {
		name, topology, dst string
		paths               int
		needsLabels         bool
	}{{"vl2", "vl2:4,4,1", "h4", 2, false}, {"tied", writeFile(t, "tied.yaml", tied), "h4", 2, true}, {"jellyfish", "jellyfish:16,4,1", "h9", 4, true}} {
		t.Run(c.name, func(t *testing.T) {
			up(t, c.topology, "tcpdump", "python3")
			paths := decode[disjointPaths](t, volur(t, "paths h1 --json --disjoint 4 "+c.dst)).Paths
			labelled := 0
			for _, path := range paths {
				sport := 4000
				if path.Reach == "port" && try(t, "steer h1 --proto udp --dport 5201 --via "+path.Via, c.dst).status == 0 {
					sport = int(decode[prediction](t, volur(t, "steer h1 --json --proto udp --dport 5201 --via "+path.Via, c.dst)).Sport)
				} else {
					volur(t, "stitch h1 --dport 5201 --via "+path.Via, c.dst)
				}
				stop := background(t, "h1", "python3 "+writeFile(t, "send.py", fmt.Sprintf(
					"import socket, time\ns = socket.socket(type=socket.SOCK_DGRAM)\ns.bind(('', %d))\nfor _ in range(5000): s.sendto(b'x', (%q, 5201)); time.sleep(0.005)", sport, c.dst)))
				labelled += checkCaptured(t, path.Via, 5201)
				stop()
				volur(t, "stitch h1 --dport 5201 "+c.dst)
			}
			if len(paths) != c.paths || labelled > 0 != c.needsLabels {
				t.Errorf("%d links had labels, on %+v", labelled, paths)
			}
		})
	}
}

func TestStitchedTCPIsAccountedAndFollowsChanges(t *testing.T) {
	up(t, "jellyfish:16,4,1 --scale 10", "traceroute")
	paths := decode[disjointPaths](t, volur(t, "paths h1 h16 --json --disjoint 4")).Paths
	back := decode[disjointPaths](t, volur(t, "paths h16 h1 --json --disjoint 4")).Paths[3].Via
	s, longest := streamToH16(t, openLab(t), "h1"), paths[3].Via
	s.flows()
	volur(t, fmt.Sprintf("stitch h1 h16 --via %s --reverse-via %s", longest, back))
	check := func() {
		t.Helper()
		s.flows()
		eventually(t, "the flow is known to be on it", func() bool {
			flow := reportOfH1(t).Flows[0]
			return flow.Hops.String() == longest && flow.ReverseHops.String() == back
		})
		traced := volur(t, "exec h1 -- traceroute -q1 h16")
		for i, sw := range strings.Split(longest, ",") {
			contains(t, traced, fmt.Sprintf(" %d  %s ", i+1, sw))
		}
	}
	check()
	transfer(t, "h1", "h16", true, 1<<20)
	volur(t, "fault add link --down "+strings.Join(strings.Split(longest, ",")[1:3], " "))
	s.flows()
	volur(t, "fault clear")
	volur(t, "restart hostd")
	check()
	checkVerified(t, 480)
	volur(t, "stitch h1 h16")
	s.flows()
	if strings.Contains(volur(t, "exec h1 -- ip route"), "mtu") || stats(t).Drops["too_big"] > 0 {
		t.Error("room for labels was not made, or is still there")
	}
}
