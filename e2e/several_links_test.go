package e2e

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"volur/internal/machine"
	"volur/internal/testkit/sandbox"
	"volur/testbed"
)

// dualHomed has h1 and h2 on tor1 and tor2, h3 on tor3 and tor4, and h4 on tor4 alone.
const dualHomed = "../examples/dual-homed.yaml"

// streamOverMPTCP starts a stream over Linux's MPTCP, and returns once its packets take both links of h1.
func streamOverMPTCP(t *testing.T, src, dst string, ipv6 bool) *stream {
	t.Helper()
	if machine.Sysctl("net/mptcp/enabled") != "1" {
		sandbox.Lacks(t, "a kernel with MPTCP")
	}
	lab := openLab(t)
	var config net.ListenConfig
	config.SetMultipathTCP(true)
	var listener net.Listener
	must(t, lab.Do(dst, func() (err error) {
		listener, err = config.Listen(context.Background(), "tcp", ":0")
		return err
	}))
	t.Cleanup(func() { _ = listener.Close() })
	port := netip.MustParseAddrPort(listener.Addr().String()).Port()

	var dialer net.Dialer
	dialer.SetMultipathTCP(true)
	client, err := dialFrom(lab, src, dialer, netip.AddrPortFrom(addrOfHost(t, lab, dst, ipv6), port).String())
	must(t, err)
	t.Cleanup(func() { _ = client.Close() })
	server, err := listener.Accept()
	must(t, err)
	t.Cleanup(func() { _ = server.Close() })

	s := startStream(t, client, server)
	eventually(t, "there is a subflow that avoids each ToR of h1", func() bool {
		flows := slices.DeleteFunc(reportOfH1(t).Flows, func(f testbed.Flow) bool {
			return f.State != "open" || f.SrcPort != port && f.DstPort != port || f.Segments < 10
		})
		avoids := func(tor string) bool {
			return slices.ContainsFunc(flows, func(f testbed.Flow) bool { return !slices.Contains(f.Hops.Via(), tor) })
		}
		return avoids("tor1") && avoids("tor2")
	})
	return s
}

func checkVerifiesWhole(t *testing.T) {
	t.Helper()
	contains(t, volur(t, "verify --count 200"), "200 of 200 headers went as predicted")
}

func TestMPTCPOutlivesEitherToR(t *testing.T) {
	up(t, dualHomed)
	checkVerifiesWhole(t)
	for _, c := range []struct {
		src, dst, tor string
		ipv6          bool
	}{
		{"h1", "h4", "tor1", overIPv4},
		{"h1", "h4", "tor2", overIPv6},
		{"h4", "h1", "tor1", overIPv6},
		{"h1", "h2", "tor1", overIPv4},
	} {
		t.Run(fmt.Sprintf("%s to %s without %s", c.src, c.dst, c.tor), func(t *testing.T) {
			s := streamOverMPTCP(t, c.src, c.dst, c.ipv6)
			volur(t, "fault add switch --down", c.tor)
			s.awaitProgress()
			s.awaitProgress()
			volur(t, "fault clear")
			awaitPing(t, "h4", "h1")
			awaitPing(t, "h4", "h1-eth1")
		})
	}
	checkVerifiesWhole(t)
}

func TestEachAddressKeepsToItsLink(t *testing.T) {
	topology := writeFile(t, "t.yaml",
		"{version: 1, switches: [s1, s2], hosts: [h1, h2], links: [[h1, s1], [h1, s1], [h1, s2], [h2, s1], [s1, s2]]}")
	up(t, topology, "ping")
	checkVerifiesWhole(t)
	links, err := openLab(t).Interfaces("h1")
	must(t, err)
	routes := func() string { return onHost(t, "h1", "ip route show table all | grep -v 'fe80\\|local' | sort") }
	before := routes()

	// checkOnlyDead checks that every address of h1 reaches h2 and answers it, except those of one link.
	checkOnlyDead := func(dead testbed.Host) {
		t.Helper()
		for _, link := range links {
			for flag, addr := range map[string]netip.Addr{"-4": link.IP, "-6": link.IP6} {
				fromLink := fmt.Sprint(flag, " -I ", addr, " h2")
				if link != dead {
					awaitPing(t, "h1", fromLink)
					awaitPing(t, "h2", addr.String())
				} else if try(t, "exec h1 -- ping -c1 -W0.1 "+fromLink).status == 0 {
					t.Errorf("%v has left by another link than %s", addr, dead.Interface)
				}
			}
		}
	}
	for _, link := range links {
		onHost(t, "h1", "ip link set "+link.Interface+" down")
		checkOnlyDead(link)
		awaitPing(t, "h1", "h2")
		onHost(t, "h1", "ip link set "+link.Interface+" up")
		eventually(t, "the routes are back", func() bool { return routes() == before })
	}
	volur(t, "fault add link h1 s1#2 --blackhole")
	checkOnlyDead(links[1])

	// h2 shares a rack with two of the links, and each must have answered ARP only for itself.
	for _, link := range links[:2] {
		ip := link.IP.As4()
		mac := net.HardwareAddr{2, 0, ip[0], ip[1], ip[2], ip[3]}
		contains(t, onHost(t, "h2", "ip neigh show "+link.IP.String()), mac.String())
	}
}

func TestASuspectNamesTheRightLinkOrTheHost(t *testing.T) {
	up(t, dualHomed+" --probe-sweep", "nft")
	volur(t, "fault add link h1 tor2 --loss 50%")
	awaitSuspect(t, "link", "h1-eth1", "tor2")

	onHost(t, "h3", "nft add table inet t; nft add chain inet t c '{ type filter hook input priority 0; }';"+
		"nft add rule inet t c meta l4proto tcp numgen inc mod 2 0 drop")
	eventually(t, "h3 is suspected as a whole", func() bool {
		var names []string
		for _, suspect := range localize(t).Suspects {
			names = append(names, suspect.Component.String())
		}
		return slices.Contains(names, "host h3") && !strings.Contains(fmt.Sprint(names), "h3-eth1")
	})
}
