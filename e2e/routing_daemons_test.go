package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/internal/testkit/sandbox"
	"volur/testbed"
)

// externalRouting makes every switch a Linux router whose routes Volur leaves alone.
const externalRouting = " --linux * --routing external"

// frrTools are what examples/frr needs.
var frrTools = []string{"ip", "ping", "python3", "vtysh", "/usr/lib/frr/zebra"}

// upWithFRR brings up a lab, and starts the example's daemons with some arguments.
func upWithFRR(t *testing.T, line, arguments string) {
	t.Helper()
	t.Setenv("VTYSH_HISTFILE", os.DevNull)
	start := writeFile(t, "start", "../examples/frr/frr.py "+arguments)
	must(t, os.Chmod(start, 0o700))
	up(t, line+" --router-command "+start, frrTools...)
}

// A kernelRoute is an entry of `ip -json route`.
type kernelRoute struct {
	Dst, Protocol, Dev string
	Nexthops           []struct{ Dev string }
}

// routesOf returns a router's routes of both families, except for those that follow from its addresses.
func routesOf(t *testing.T, router string) (routes []kernelRoute) {
	t.Helper()
	for _, family := range []string{"-4", "-6"} {
		routes = append(routes, decode[[]kernelRoute](t, volur(t, "exec "+router+" -- ip -json", family, "route"))...)
	}
	return slices.DeleteFunc(routes, func(route kernelRoute) bool { return route.Protocol == "kernel" })
}

// nextHopsOf names the protocol and the interfaces of a router's route, as in "bgp eth2 eth3".
func nextHopsOf(t *testing.T, router, prefix string) string {
	t.Helper()
	for _, route := range routesOf(t, router) {
		if route.Dst == prefix {
			interfaces := strings.Fields(route.Dev)
			for _, hop := range route.Nexthops {
				interfaces = append(interfaces, hop.Dev)
			}
			slices.Sort(interfaces)
			return route.Protocol + " " + strings.Join(interfaces, " ")
		}
	}
	return ""
}

// awaitNextHops waits until leaf1 and leaf2 of a leaf-spine have the wanted routes to each other, in both families.
func awaitNextHops(t *testing.T, want string) {
	t.Helper()
	for router, prefixes := range map[string][]string{
		"leaf1": {"10.0.2.0/24", "fd10:2::/64"},
		"leaf2": {"10.0.1.0/24", "fd10:1::/64"},
	} {
		for _, prefix := range prefixes {
			what := fmt.Sprintf("%s reaches %s by %s", router, prefix, want)
			eventually(t, what, func() bool { return nextHopsOf(t, router, prefix) == want })
		}
	}
}

// awaitVerified is checkVerified for routes that may still be changing. No header may ever leave its predicted path.
func awaitVerified(t *testing.T, count int) {
	t.Helper()
	eventually(t, "all headers go as predicted", func() bool {
		r := try(t, fmt.Sprint("verify --count ", count))
		if r.status != 0 && !strings.Contains(r.log, "changed during the traces") {
			t.Fatalf("got %+v", r)
		}
		return strings.HasPrefix(r.out, fmt.Sprintf("%d of %[1]d headers went as predicted", count))
	})
}

func hasCarrier(t *testing.T, router, name string) bool {
	t.Helper()
	return strings.Contains(volur(t, "exec "+router+" -- ip link show", name), "LOWER_UP")
}

// machinesFRRFiles lists the machine's own files of FRR, with their times.
func machinesFRRFiles() (files []string) {
	for _, pattern := range []string{"/etc/frr", "/etc/frr/*", "/run/frr", "/var/tmp/frr", "/var/tmp/frr/*"} {
		paths, _ := filepath.Glob(pattern)
		for _, path := range paths {
			if info, err := os.Stat(path); err == nil {
				files = append(files, fmt.Sprint(path, info.ModTime()))
			}
		}
	}
	return files
}

func TestFRROwnsTheRoutesAndFailsOverByItsTimers(t *testing.T) {
	for _, protocol := range []string{"bgp", "ospf"} {
		t.Run(protocol, func(t *testing.T) {
			filesBefore := machinesFRRFiles()
			// The hosts move nothing, so only FRR can take a connection off a black hole.
			upWithFRR(t, "leafspine:2,2,1 --scale 20 --no-reroute"+externalRouting, protocol)

			// h1 reaches h2 as soon as the lab is up, and by FRR's routes alone.
			volur(t, "exec h1 -- ping -c 1 -w 5 h2")
			awaitNextHops(t, protocol+" eth2 eth3")
			for _, route := range routesOf(t, "leaf1") {
				if route.Protocol != protocol {
					t.Errorf("a route is not FRR's: %+v", route)
				}
			}
			transfer(t, "h1", "h2", overIPv6, 1<<18)
			awaitVerified(t, 300)

			checkBlackHoleFailsOver(t, protocol)

			contains(t, volur(t, "exec spine2 -- vtysh -c", "show running-config"), "router-id 10.0.4.1")
			volur(t, "exec spine2 -- vtysh -c", "write memory")
			downAll(t) // This also checks that no daemon is left.
			if files := machinesFRRFiles(); !slices.Equal(files, filesBefore) {
				t.Errorf("the machine had %q, and has %q", filesBefore, files)
			}
		})
	}
}

// checkBlackHoleFailsOver puts a black hole under a connection from h1 to h2.
func checkBlackHoleFailsOver(t *testing.T, protocol string) {
	client, server := connect(t, openLab(t), "h1", "h2", overIPv4)
	s := startStream(t, client, server)
	s.awaitProgress()
	spine := lastFlow(t).Hops[1].Switch
	deadInterface, liveInterface := "eth2", "eth3"
	if spine == "spine2" {
		deadInterface, liveInterface = liveInterface, deadInterface
	}

	began := time.Now()
	volur(t, "fault add link --blackhole leaf1", spine)
	awaitNextHops(t, protocol+" "+liveInterface)
	// The hold time is 3 s, and the last hello may have come a second before the fault.
	if took := time.Since(began); took < time.Second || !hasCarrier(t, "leaf1", deadInterface) {
		t.Errorf("the fault was not silent: the routes changed within %v", took)
	}
	s.awaitProgress()
	awaitVerified(t, 300)

	// The counts follow FRR's routes, and nothing is blamed but what lay on the dead path.
	flow := lastFlow(t)
	var attributed float64
	for _, share := range flow.Paths {
		attributed += share.Sent
	}
	if crossesLink(flow, "leaf1", spine) || len(flow.Paths) < 2 || attributed < 0.99*float64(flow.Sent) {
		t.Errorf("got %+v", flow)
	}
	for _, suspect := range localize(t).Suspects {
		namesSpine := func(c testbed.Component) bool { return slices.Contains(c.Nodes, spine) }
		if !slices.Contains(suspect.Nodes, spine) && !slices.ContainsFunc(suspect.Alternatives, namesSpine) {
			t.Errorf("the fault is between leaf1 and %s, and the suspect is %+v", spine, suspect)
		}
	}
	s.checkIntact()
}

func TestFRRAndVolursSwitchesReachEachOther(t *testing.T) {
	// The routers r1 and r2 lie between racks of Volur's, and r1 has a rack of its own. BFD runs between them.
	topology := writeFile(t, "mixed.yaml", `version: 1
defaults: {link: {rate: 50Mbit}}
switches: [s1, s2, {name: r1, kind: linux, routing: external}, {name: r2, kind: linux, routing: external}]
hosts: [a, b, c]
links: [[r1, r2], [s1, r1], [s1, r2], [s2, r1], [s2, r2], [a, s1], [b, s2], [c, r1]]`)
	contains(t, volur(t, "validate", topology), "external routing meets Volur's at r1, r2")
	upWithFRR(t, topology, "bgp --bfd")
	checkAllReached := func() {
		t.Helper()
		awaitVerified(t, 120)
		for _, dst := range []string{"b", "c"} {
			volur(t, "exec a -- ping -6 -c 1 -w 10", dst)
		}
	}
	checkAllReached()
	eventually(t, "BFD is up", func() bool {
		return strings.Contains(volur(t, "exec r1 -- vtysh -c", "show bfd peers"), "Status: up")
	})

	// The lost carrier withdraws r1's static route, and BGP has another.
	volur(t, "fault add link s1 r1 --down")
	eventually(t, "r1 reaches s1 by r2", func() bool { return nextHopsOf(t, "r1", "10.0.1.0/24") == "bgp eth1" })
	checkAllReached()
}

func TestAnExperimentWaitsForFRR(t *testing.T) {
	sandbox.Require(t, frrTools...)
	path := writeFile(t, "experiment.yaml", `version: 1
topology: leafspine:2,1,1
lab: {scale: 100, linux: "*", routing: external, router_command: ./frr.py ospf}
duration: 500ms
drain: 20s
workload: {sizes: 2KB, load: 10%}
expect: [flows >= 10, unfinished <= 0]`)
	example, err := filepath.Abs("../examples/frr/frr.py")
	must(t, err)
	must(t, os.Symlink(example, filepath.Join(filepath.Dir(path), "frr.py")))

	volur(t, "run", path, "--out", filepath.Join(t.TempDir(), "results"))
	checkNothingLeft(t)
}

func TestExternalRoutingLeavesRoutesAloneAndLosesCarriers(t *testing.T) {
	up(t, "leafspine:2,2,1 --scale 20"+externalRouting, "ip", "ping")
	volur(t, "exec leaf1 -- ip route add 10.0.2.0/24 proto bird nexthop via 10.0.3.129 nexthop via 10.0.4.129")
	// awaitCarriers takes the carriers of leaf1 towards h1, spine1 and spine2, and that of spine1 towards leaf1.
	awaitCarriers := func(after string, want ...bool) {
		t.Helper()
		eventually(t, fmt.Sprintf("the carriers are %v after %s", want, after), func() bool {
			return slices.Equal(want, []bool{
				hasCarrier(t, "leaf1", "eth1"), hasCarrier(t, "leaf1", "eth2"), hasCarrier(t, "leaf1", "eth3"),
				hasCarrier(t, "spine1", "eth1"),
			})
		})
	}
	lab := openLab(t)
	// The command would wait for routes that nothing changes.
	clearFaults := func() { must(t, lab.ClearFaults(t.Context())) }

	for fault, want := range map[string][]bool{
		"link leaf1 spine1 --down":       {true, false, true, false},
		"link leaf1 spine1 --flap 1h":    {true, false, true, false},
		"link leaf1 h1 --down":           {false, true, true, true},
		"switch leaf1 --reboot --for 1h": {false, false, false, false},
		"switch leaf1 --blackhole":       {true, true, true, true},
	} {
		volur(t, "fault add --no-wait "+fault)
		awaitCarriers(fault, want...)
		clearFaults()
		awaitCarriers("clearing "+fault, true, true, true, true)
	}

	// What a router sends without a carrier is lost by the model, and not by the machine.
	volur(t, "fault add --no-wait link leaf1 spine1 --down")
	try(t, "exec leaf1 -- ping -c 3 -i 0.01 -W 0.01 -I eth2 10.0.3.129")
	if drops := stats(t).Drops; drops["veth"] > 0 {
		t.Errorf("got %v", drops)
	}

	// A fault outlives switchd, and an interface that a router sets down is like a cable that is pulled.
	volur(t, "restart switchd")
	awaitCarriers("a restart", true, false, true, false)
	volur(t, "exec spine1 -- ip link set eth1 down")
	clearFaults()
	eventually(t, "the link is down", func() bool { return inspectLab(t).hasLinkDown() })
	awaitCarriers("a shutdown", true, false, true, false)
	volur(t, "exec spine1 -- ip link set eth1 up")
	awaitCarriers("the end of a shutdown", true, true, true, true)
	eventually(t, "spine1 has its neighbour back", func() bool {
		return strings.Contains(volur(t, "exec spine1 -- ip neigh show 10.0.1.129"), "PERMANENT")
	})
	volur(t, "exec leaf1 -- ping -6 -c 1 -w 10 fd10:3::81")

	routes := slices.Concat(routesOf(t, "leaf1"), routesOf(t, "spine1"))
	if len(routes) != 1 || nextHopsOf(t, "leaf1", "10.0.2.0/24") != "bird eth2 eth3" {
		t.Errorf("got %+v", routes)
	}
}

func TestTheAgentReadsTheKindsOfRouteThatDaemonsSet(t *testing.T) {
	topology := strings.Replace(readFile(t, "../examples/linux.yaml"),
		"leaf1, kind: linux", "leaf1, kind: linux, routing: external", 1)
	up(t, writeFile(t, "linux.yaml", topology), "ip")

	// With all shortest paths in use for both families, verify does not wait for more routes.
	volur(t, "exec leaf1 -- ip route add fd10:2::/64 nexthop via fd10:3::81 dev eth2 nexthop via fd10:4::81 dev eth3")
	// Each step overrides the ones before. The next hops are spine1 on eth2, and spine2 on eth3.
	for _, step := range []string{
		"ip route add default nexthop via 10.0.4.129 nexthop via 10.0.3.129 weight 4",
		`ip nexthop add id 1 via fe80::aff:fe00:301 dev eth2
		ip nexthop add id 2 via fe80::aff:fe00:401 dev eth3
		ip nexthop add id 3 group 2,3/1
		ip route add 10.0.2.0/24 nhid 3 metric 4000000000`,
		"ip nexthop replace id 3 group 1/2",
		"ip route add 10.0.2.0/24 metric 20 nexthop via inet6 fd10:4::81 nexthop via inet6 fd10:3::81",
	} {
		volur(t, "exec leaf1 -- sh -ec", step)
		checkVerified(t, 200)
	}
}

func TestALabWhoseRouterCommandFailsIsRemoved(t *testing.T) {
	sandbox.Require(t)
	checkFails(t, 1, "failed on leaf2 (exit status 3):\nno licence", "up leafspine:2,1,1 --scale 20"+externalRouting,
		"--router-command", `[ "$(hostname)" != leaf2 ] && exec sleep 100; echo no licence; exit 3`)
	checkNothingLeft(t)

	_, err := testbed.Up(t.Context(), tiny, testbed.Options{Routing: "external"})
	if err == nil || !strings.Contains(err.Error(), "only a Linux router") {
		t.Errorf("got %v", err)
	}
}
