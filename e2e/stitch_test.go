package e2e

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A disjointPath is a path in the output of `volur paths --json --disjoint`.
type disjointPath struct {
	Via string
	// Reach is "port" if a source port can select the path.
	Reach string
}

// disjointPaths returns up to four paths between two hosts that share no link.
func disjointPaths(t *testing.T, src, dst string) []disjointPath {
	return decode[struct{ Paths []disjointPath }](t, volur(t, "paths --json --disjoint 4", src, dst)).Paths
}

// udpSender is a Python program. It takes a source port and a host, and sends to the host's port 5201.
const udpSender = `
import socket, time
s = socket.socket(type=socket.SOCK_DGRAM)
s.bind(('', %d))
for _ in range(5000):
    s.sendto(b'x', (%q, 5201))
    time.sleep(0.005)
`

// checkCaptured has tcpdump find a UDP packet to a port on each link of a path.
// It returns the number of links on which the packets had MPLS labels.
func checkCaptured(t *testing.T, via string, dport int) (labelledLinks int) {
	switches := strings.Split(via, ",")
	for i := range len(switches) - 1 {
		file := filepath.Join(t.TempDir(), "link.pcapng")
		volur(t, "capture --count 3 --for 10s -w", file, switches[i], switches[i+1])
		seen := finish(t, command(t, "tcpdump", "-nr", file)).out
		contains(t, seen, fmt.Sprintf(".%d: UDP", dport))
		if strings.Contains(seen, "MPLS (label") {
			labelledLinks++
		}
	}
	return labelledLinks
}

// steerOrStitch puts UDP from h1 to port 5201 of a host on a path, and returns the source port to send from.
// It steers if it can, and otherwise stitches.
func steerOrStitch(t *testing.T, dst string, path disjointPath) (sport uint16) {
	steer := "steer h1 " + dst + " --proto udp --dport 5201 --via " + path.Via
	if path.Reach == "port" && try(t, steer).status == 0 {
		return decode[prediction](t, volur(t, steer+" --json")).Sport
	}
	volur(t, "stitch h1 "+dst+" --dport 5201 --via "+path.Via)
	return 4000
}

func TestPacketsTakeEachEdgeDisjointPath(t *testing.T) {
	// When all switches use the same CRC, as the paper's do, VL2's choice on the way down is tied to those going up.
	tied := regexp.MustCompile(`function: [\w-]+`).ReplaceAllString(volur(t, "export vl2:4,4,1"), "function: crc16")
	for _, c := range []struct {
		name        string
		topology    string
		dst         string
		paths       int
		needsLabels bool
	}{
		{name: "vl2", topology: "vl2:4,4,1", dst: "h4", paths: 2},
		{name: "tied", topology: writeFile(t, "tied.yaml", tied), dst: "h4", paths: 2, needsLabels: true},
		{name: "jellyfish", topology: "jellyfish:16,4,1", dst: "h9", paths: 4, needsLabels: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			up(t, c.topology, "tcpdump", "python3")
			paths := disjointPaths(t, "h1", c.dst)
			labelledLinks := 0
			for _, path := range paths {
				sport := steerOrStitch(t, c.dst, path)
				sender := writeFile(t, "send.py", fmt.Sprintf(udpSender, sport, c.dst))
				stop := background(t, "h1", "python3 "+sender)
				labelledLinks += checkCaptured(t, path.Via, 5201)
				stop()
				volur(t, "stitch h1 --dport 5201 "+c.dst) // Without --via, this removes any stitch.
			}
			if hadLabels := labelledLinks > 0; len(paths) != c.paths || hadLabels != c.needsLabels {
				t.Errorf("%d links had labels, on %+v", labelledLinks, paths)
			}
		})
	}
}

func TestStitchedTCPIsAccountedAndFollowsChanges(t *testing.T) {
	up(t, "jellyfish:16,4,1 --scale 10", "traceroute")
	// The last of the disjoint paths is the longest.
	forward := disjointPaths(t, "h1", "h16")[3].Via
	reverse := disjointPaths(t, "h16", "h1")[3].Via
	switches := strings.Split(forward, ",")
	s := streamToH16(t, openLab(t), "h1")
	s.awaitProgress()

	checkStitched := func() {
		t.Helper()
		s.awaitProgress()
		eventually(t, "hostd has the connection on the stitched paths", func() bool {
			flow := reportOfH1(t).Flows[0]
			return flow.Hops.String() == forward && flow.ReverseHops.String() == reverse
		})
		traced := volur(t, "exec h1 -- traceroute -q1 h16")
		for i, name := range switches {
			contains(t, traced, fmt.Sprintf(" %d  %s ", i+1, name))
		}
	}
	volur(t, "stitch h1 h16 --via", forward, "--reverse-via", reverse)
	checkStitched()
	transfer(t, "h1", "h16", overIPv6, 1<<20)

	// The stitch outlives a link failure on its path, and a restart of hostd.
	volur(t, "fault add link --down", switches[1], switches[2])
	s.awaitProgress()
	volur(t, "fault clear")
	volur(t, "restart hostd")
	checkStitched()
	checkVerified(t, 480)

	// hostd lowers the route's MTU to make room for labels, until the stitch is removed.
	volur(t, "stitch h1 h16")
	s.awaitProgress()
	if routes := volur(t, "exec h1 -- ip route"); strings.Contains(routes, "mtu") {
		t.Errorf("a route still has a lower MTU:\n%s", routes)
	}
	if drops := stats(t).Drops["too_big"]; drops > 0 {
		t.Errorf("%d packets had no room for their labels", drops)
	}
}
