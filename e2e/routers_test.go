package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"volur/testbed/verify"
)

// verifyLab runs `volur verify` for a number of headers.
func verifyLab(t *testing.T, count int) (verify.Result, result) {
	t.Helper()
	r := try(t, fmt.Sprint("verify --json --count ", count))
	if r.out == "" {
		t.Fatalf("got %+v", r)
	}
	return decode[verify.Result](t, r.out), r
}

// checkVerified expects `volur verify` to find that each of a number of headers takes its predicted path.
func checkVerified(t *testing.T, count int) {
	t.Helper()
	if got, r := verifyLab(t, count); r.status != 0 || got.Matched != count {
		t.Fatalf("got %.2000s", r.out)
	}
}

// checkWithTraceroute compares one prediction from h1 to h16 with Linux's traceroute.
// Unlike `volur verify`, that shares no code with the predictor.
func checkWithTraceroute(t *testing.T, lab inspection, sport int) {
	t.Helper()
	p := decode[prediction](t, volur(t, fmt.Sprint("predict h1 h16 --json --proto udp --dport 9 --sport ", sport)))
	h1, h16 := lab.Hosts[0], lab.Hosts[15]
	line := fmt.Sprintf("netns exec %s traceroute -n -q1 -m5 --udp --sport=%d -p9 %s", h1.Netns, sport, h16.IP)
	traced := finish(t, command(t, "ip", strings.Fields(line)...)).out
	for i, ip := range p.ips() {
		contains(t, traced, fmt.Sprintf(" %d  %s ", i+1, ip))
	}
}

// changeRoutersByHand changes two Linux routers without telling Volur. tor1 gets a longer prefix for h16, whose next
// hops have other weights and another order. agg2 gets other hash settings.
func changeRoutersByHand(t *testing.T) {
	words := strings.Fields(volur(t, "exec tor1 -- ip route show 10.0.8.0/24"))
	gateways := slices.DeleteFunc(words[1:], func(word string) bool { return !strings.HasPrefix(word, "10.") })
	volur(t, "exec tor1 -- ip route add 10.0.8.0/25"+
		" nexthop via "+gateways[1]+" dev eth4 onlink weight 5"+
		" nexthop via "+gateways[0]+" dev eth3 onlink weight 2")

	volur(t, "exec agg2 -- sysctl -w",
		"net.ipv4.fib_multipath_hash_seed=4000000000",
		"net.ipv4.fib_multipath_hash_fields=0x13")
}

func TestLinuxRoutersArePredictedSteeredAndLocalised(t *testing.T) {
	// h1ToH16 is the source and destination addresses in a packet: 10.0.1.2 and 10.0.8.3.
	const h1ToH16 = "\x0a\x00\x01\x02\x0a\x00\x08\x03"
	const dropOneInTen = "add table ip t; " +
		"add chain ip t c { type filter hook forward priority 0; }; " +
		"add rule ip t c numgen random mod 100 < 10 drop"

	for _, routers := range []string{"*", "tor1,tor8,agg2,agg3,core1,core3"} {
		t.Run(routers, func(t *testing.T) {
			lab := up(t, "fattree:4 --scale 20 --linux "+routers, "ip", "nft", "traceroute")
			checkVerified(t, 1000)
			transfer(t, "h2", "h15", overIPv6, 1<<18)

			changeRoutersByHand(t)
			checkVerified(t, 1000)
			for i := range 10 {
				checkWithTraceroute(t, lab, 5000+i)
			}

			volur(t, "fault add link agg3 core1 --down")
			checkVerified(t, 500)
			volur(t, "fault clear")

			s := streamToH16(t, openLab(t), "h1")
			awaitBackupPaths(t)
			for _, via := range []struct{ agg, core string }{{"agg1", "core1"}, {"agg2", "core3"}} {
				volur(t, "reroute h1 h16 --via", via.core)
				s.awaitProgress()
				contains(t, volur(t, "capture --count 50 -w -", via.agg, via.core), h1ToH16)
			}

			volur(t, "exec core3 -- nft", dropOneInTen)
			awaitSuspect(t, "switch", "core3")
			if stats(t).Drops["fault"] > 0 {
				t.Error("a fault of Volur's has dropped packets too")
			}
		})
	}
}

func TestTheAgentSaysWhatItCannotPredict(t *testing.T) {
	const setHash = "sysctl -w net.ipv4.fib_multipath_hash_"
	up(t, "../examples/linux.yaml", "ip")
	onLeaf1 := func(text string) { volur(t, "exec leaf1 -- sh -ec", text) }

	// Routing daemons such as FRR install groups of next-hop objects.
	onLeaf1(`ip nexthop add id 1 via 10.0.3.129 dev eth2 onlink
		ip nexthop add id 2 via 10.0.4.129 dev eth3 onlink
		ip nexthop add id 3 group 2,7/1,2
		ip nexthop add id 4 group 1/2 type resilient buckets 32
		ip route replace 10.0.2.0/24 nhid 3`)
	checkVerified(t, 200)
	onLeaf1(setHash + "policy=0")
	checkVerified(t, 20)
	onLeaf1(setHash + "policy=3")

	for _, c := range []struct{ change, undo, reason string }{
		{"ip route replace 10.0.2.0/24 nhid 4", "ip route replace 10.0.2.0/24 nhid 3", "resilient group"},
		{setHash + "seed=0", setHash + "seed=9", "secret key"},
		{setHash + "policy=1", setHash + "policy=3", "a NIC or a socket"},
		{"ip rule add dport 99 table 7", "ip rule del table 7", "routes by policy"},
		{"ip -6 rule add blackhole pref 9", "ip -6 rule del pref 9", "priority 9"},
		{"ip route add 10.9.0.0/16 dev eth2 table default", "ip route flush table default", "table default"},
	} {
		onLeaf1(c.change)
		eventually(t, "predictions mention "+c.reason, func() bool {
			return strings.Contains(volur(t, "predict a b --sport 1 --dport 2"), c.reason)
		})
		if got, r := verifyLab(t, 20); r.status != 0 || got.Unpredictable < 10 {
			t.Errorf("got %+v", r)
		}
		onLeaf1(c.undo)
	}

	checkVerified(t, 200)
	contains(t, volur(t, "predict a b -6 --sport 1 --dport 2"), "only for TCP, UDP and ICMP over IPv4")
}

func TestVerifyNamesTheFirstSwitchThatDiffers(t *testing.T) {
	// With the agent dead, nothing reports the new seed.
	lab := up(t, "../examples/linux.yaml --no-supervise", "ip")
	script(t, fmt.Sprint("kill -9 ", lab.Daemons["agent"]))
	volur(t, "exec leaf1 -- sysctl -w net.ipv4.fib_multipath_hash_seed=5")

	got, r := verifyLab(t, 200)
	isMisplaced := func(d verify.Difference) bool { return d.Switch != "leaf1" || d.Traced == "" }
	if r.status != 1 || len(got.Differences) < 10 || slices.ContainsFunc(got.Differences, isMisplaced) {
		t.Errorf("got %+v", r)
	}

	volur(t, "restart")
	eventually(t, "the new agent has reported", func() bool { return try(t, "verify --count 200").status == 0 })
}

func TestARouterReachesAHostThatCameUpWhileSwitchdWasDead(t *testing.T) {
	lab := up(t, "../examples/linux.yaml --no-supervise", "ip", "ping")
	volur(t, "fault add link a leaf1 --down")
	contains(t, volur(t, "exec leaf1 -- ip route"), "unreachable")

	// Without its saved state, the new switchd does not know of the fault, so the link is up.
	script(t, fmt.Sprint("kill -9 ", lab.Daemons["switchd"]))
	script(t, "rm /run/volur/linux/switchd.memory.json")
	volur(t, "restart switchd")
	volur(t, "exec b -- ping -c 1 -w 10 a")
	volur(t, "exec b -- ping -6 -c 1 -w 10 a")
}
