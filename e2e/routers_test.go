package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"volur/testbed/verify"
)

func verifyLab(t *testing.T, count int) (verify.Result, result) {
	t.Helper()
	r := try(t, fmt.Sprint("verify --json --count ", count))
	if r.out == "" {
		t.Fatalf("got %+v", r)
	}
	return decode[verify.Result](t, r.out), r
}

func checkVerified(t *testing.T, count int) {
	t.Helper()
	if got, r := verifyLab(t, count); r.status != 0 || got.Matched != count {
		t.Fatalf("got %.2000s", r.out)
	}
}

// traceOne holds the predictor to Linux's traceroute, as verify is our own.
func traceOne(t *testing.T, lab inspection, sport int) {
	t.Helper()
	p := decode[prediction](t, volur(t, fmt.Sprintf("predict h1 h16 --json --proto udp --dport 9 --sport %d", sport)))
	r := finish(t, command(t, "ip", strings.Fields(fmt.Sprintf("netns exec %s traceroute -n -q1 -m5 --udp --sport=%d -p9 %s", lab.Hosts[0].Netns, sport, lab.Hosts[15].IP))...))
	for i, ip := range p.ips() {
		contains(t, r.out, fmt.Sprintf(" %d  %s ", i+1, ip))
	}
}

func TestLinuxRoutersArePredictedSteeredAndLocalised(t *testing.T) {
	for _, routers := range []string{"*", "tor1,tor8,agg2,agg3,core1,core3"} {
		t.Run(routers, func(t *testing.T) {
			lab := up(t, "fattree:4 --scale 20 --linux "+routers, "ip", "nft", "traceroute")
			checkVerified(t, 1000)
			transfer(t, "h2", "h15", true, 1<<18)

			// Behind our back, tor1 gets a longer prefix for h16, with other weights and in another order.
			hops := strings.Fields(volur(t, "exec tor1 -- ip route show 10.0.8.0/24"))
			gateways := slices.DeleteFunc(hops[1:], func(word string) bool { return !strings.HasPrefix(word, "10.") })
			volur(t, fmt.Sprintf("exec tor1 -- ip route add 10.0.8.0/25 nexthop via %s dev eth4 onlink weight 5 nexthop via %s dev eth3 onlink weight 2", gateways[1], gateways[0]))
			volur(t, "exec agg2 -- sysctl -w net.ipv4.fib_multipath_hash_seed=4000000000 net.ipv4.fib_multipath_hash_fields=0x13")
			checkVerified(t, 1000)
			for sport := range 10 {
				traceOne(t, lab, 5000+sport)
			}
			volur(t, "fault add link agg3 core1 --down")
			checkVerified(t, 500)
			volur(t, "fault clear")

			s := streamToH16(t, openLab(t), "h1")
			awaitSpares(t)
			for _, via := range []string{"agg1 core1", "agg2 core3"} {
				volur(t, "reroute h1 h16 --via "+strings.Fields(via)[1])
				s.flows()
				contains(t, volur(t, "capture "+via+" --count 50 -w -"), "\x0a\x00\x01\x02\x0a\x00\x08\x03")
			}
			volur(t, "exec core3 -- nft", "add table ip t; add chain ip t c { type filter hook forward priority 0; }; add rule ip t c numgen random mod 100 < 10 drop")
			awaitSuspect(t, "switch", "core3")
			if stats(t).Drops["fault"] > 0 {
				t.Error("Volur has lost packets itself")
			}
		})
	}
}

func TestTheAgentSaysWhatItCannotPredict(t *testing.T) {
	up(t, "../examples/linux.yaml", "ip")
	on := func(text string) { volur(t, "exec leaf1 -- sh -ec", text) }
	// Routing daemons such as FRR install groups of next-hop objects.
	on(`ip nexthop add id 1 via 10.0.3.129 dev eth2 onlink; ip nexthop add id 2 via 10.0.4.129 dev eth3 onlink
		ip nexthop add id 3 group 2,7/1,2; ip nexthop add id 4 group 1/2 type resilient buckets 32; ip route replace 10.0.2.0/24 nhid 3`)
	checkVerified(t, 200)
	const hash = "sysctl -w net.ipv4.fib_multipath_hash_"
	on(hash + "policy=0")
	checkVerified(t, 20)
	on(hash + "policy=3")
	for _, c := range []struct{ change, back, reason string }{
		{"ip route replace 10.0.2.0/24 nhid 4", "ip route replace 10.0.2.0/24 nhid 3", "resilient group"},
		{hash + "seed=0", hash + "seed=9", "secret key"},
		{hash + "policy=1", hash + "policy=3", "a NIC or a socket"},
		{"ip rule add dport 99 table 7", "ip rule del table 7", "routes by policy"},
		{"ip -6 rule add blackhole pref 9", "ip -6 rule del pref 9", "priority 9"},
		{"ip route add 10.9.0.0/16 dev eth2 table default", "ip route flush table default", "table default"},
	} {
		on(c.change)
		eventually(t, "the hosts hear of "+c.reason, func() bool { return strings.Contains(volur(t, "predict a b --sport 1 --dport 2"), c.reason) })
		if got, r := verifyLab(t, 20); r.status != 0 || got.Unpredictable < 10 {
			t.Errorf("got %+v", r)
		}
		on(c.back)
	}
	checkVerified(t, 200)
	contains(t, volur(t, "predict a b -6 --sport 1 --dport 2"), "only for TCP, UDP and ICMP over IPv4")
}

func TestVerifyNamesTheFirstSwitchThatDiffers(t *testing.T) {
	lab := up(t, "../examples/linux.yaml --no-supervise", "ip")
	script(t, fmt.Sprint("kill -9 ", lab.Daemons["agent"]))
	volur(t, "exec leaf1 -- sysctl -w net.ipv4.fib_multipath_hash_seed=5")
	got, r := verifyLab(t, 200)
	if r.status != 1 || len(got.Differences) < 10 || slices.ContainsFunc(got.Differences, func(d verify.Difference) bool { return d.Switch != "leaf1" || d.Traced == "" }) {
		t.Errorf("got %+v", r)
	}
	volur(t, "restart")
	eventually(t, "the new agent has been heard", func() bool { return try(t, "verify --count 200").status == 0 })
}

func TestARouterReachesAHostThatCameUpWhileSwitchdWasDead(t *testing.T) {
	lab := up(t, "../examples/linux.yaml --no-supervise", "ip", "ping")
	volur(t, "fault add link a leaf1 --down")
	contains(t, volur(t, "exec leaf1 -- ip route"), "unreachable")
	script(t, fmt.Sprint("kill -9 ", lab.Daemons["switchd"], "; rm /run/volur/linux/switchd.memory.json"))
	volur(t, "restart switchd")
	volur(t, "exec b -- ping -c 1 -w 10 a")
	volur(t, "exec b -- ping -6 -c 1 -w 10 a")
}
