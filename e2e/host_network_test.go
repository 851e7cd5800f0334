package e2e

import (
	"cmp"
	"strings"
	"syscall"
	"testing"
)

// twoRacks has h1 and h2 in 10.0.1.0/24 under leaf1, and h3 and h4 in 10.0.2.0/24 under leaf2.
const twoRacks = "leafspine:2,1,2 --rate 200Mbit"

// plainVeth gives each host a veth in place of a macvlan, whichever host port the other tests are run with.
const plainVeth = " --host-port xdp --no-back-pressure"

// eachLab runs a test in a lab of twoRacks, and then in one with each of the other options. Those do not depend on the
// host port, and so are left out when the tests are run again with offloads.
func eachLab(t *testing.T, otherOptions []string, test func(t *testing.T, options string), tools ...string) {
	for _, options := range append([]string{""}, otherOptions...) {
		if options != "" && *hostPort != "xdp" {
			return
		}
		t.Run(cmp.Or(strings.TrimSpace(options), "default"), func(t *testing.T) {
			up(t, twoRacks+options, append(tools, "ping")...)
			test(t, options)
		})
	}
}

// onHost runs a shell script on a host, and returns what it has printed.
func onHost(t testing.TB, host, text string) string {
	t.Helper()
	return volur(t, "exec "+host+" -- sh -ec", text)
}

// awaitPing waits until a host gets an answer from an address or a name.
func awaitPing(t testing.TB, host, target string) {
	t.Helper()
	eventually(t, host+" reaches "+target, func() bool {
		return try(t, "exec "+host+" -- ping -c1 -W0.3 "+target).status == 0
	})
}

// networkOf returns a host's addresses and routes, but for the link-local ones, which follow the carrier.
func networkOf(t testing.TB, host string) string {
	t.Helper()
	return onHost(t, host, "ip -o addr show scope global; ip route; ip -6 route | grep -v ^fe80 || true")
}

func awaitNetwork(t testing.TB, host, want string) {
	t.Helper()
	eventually(t, host+" has these addresses and routes:\n"+want, func() bool { return networkOf(t, host) == want })
}

const bounce = "ip link set eth0 down; ip link set eth0 up"

func TestAHostComesBackAfterItsLinkWasDown(t *testing.T) {
	eachLab(t, []string{" --without-hostd all" + plainVeth, " --linux leaf1"}, func(t *testing.T, _ string) {
		before := networkOf(t, "h1")
		var streams []*stream
		for _, ipv6 := range []bool{overIPv4, overIPv6} {
			client, server := connect(t, openLab(t), "h1", "h3", ipv6)
			streams = append(streams, startStream(t, client, server))
		}

		onHost(t, "h1", bounce)
		awaitNetwork(t, "h1", before)
		for _, s := range streams {
			s.awaitProgress()
		}
		awaitPing(t, "h2", "h1")
	})
}

func TestOnlyWhatTheKernelRemovedIsRestored(t *testing.T) {
	lab := up(t, "leafspine:2,1,3 --scale 300 --congestion cubic --without-hostd all --no-supervise")
	before := map[string]string{}
	for _, host := range []string{"h1", "h2", "h3"} {
		before[host] = networkOf(t, host)
	}
	contains(t, before["h1"], "rto_min lock 300ms")

	onHost(t, "h4", "ip route del default; ip -6 route replace default via fd10:2::99; ip link set eth0 promisc on")
	onHost(t, "h5", "ip addr flush eth0; ip addr add 192.0.2.1/24 dev eth0; "+bounce)
	onHost(t, "h6", "ip link add br0 type bridge; ip link set eth0 master br0; "+bounce)
	onHost(t, "h1", "ip link set eth0 down; ip link set eth0 name uplink; ip link set uplink up")
	awaitNetwork(t, "h1", strings.ReplaceAll(before["h1"], "eth0", "uplink"))
	// switchd takes changes in order, so it has seen those of the other hosts too.
	changed := networkOf(t, "h4")
	if strings.Contains(changed, "via 10.") || strings.Contains(changed, "via fd10:2::1 ") ||
		strings.Contains(networkOf(t, "h5")+networkOf(t, "h6"), "default") {
		t.Fatalf("the user's changes were undone:\n%s%s%s", changed, networkOf(t, "h5"), networkOf(t, "h6"))
	}

	must(t, syscall.Kill(lab.Daemons["switchd"], syscall.SIGKILL))
	onHost(t, "h2", bounce)
	onHost(t, "h3", "ip link set eth0 mtu 1000; ip link set eth0 mtu 1500")
	volur(t, "restart switchd")
	awaitNetwork(t, "h2", before["h2"])
	awaitNetwork(t, "h3", before["h3"])

	onHost(t, "h2", bounce)
	awaitNetwork(t, "h2", before["h2"])
	if got := strings.ReplaceAll(networkOf(t, "h4"), " linkdown", ""); got != changed {
		t.Errorf("the restart changed\n%sto\n%s", changed, got)
	}
}

// The host h1 runs on one machine and its ToR on another, so two daemons share the work.
func TestAHostAwayFromItsToRComesBack(t *testing.T) {
	machines := newFleet(t, 2).machinesFile("nodes: [h1]", `nodes: ["leaf*", "spine*"]`)
	volur(t, "up "+twoRacks+" --host-port "+*hostPort+" --machines "+machines)

	before := networkOf(t, "h1")
	onHost(t, "h1", "ip link set eth0 down; ip link set eth0 address 02:99:00:00:00:01; ip link set eth0 up")
	awaitNetwork(t, "h1", before)
	awaitPing(t, "h3", "h1")
	onHost(t, "h1", takeExtras)
	awaitPing(t, "h3", extra6)
	checkFramesAccounted(t, stats(t))
}
