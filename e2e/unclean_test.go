package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/testbed"
)

// The trials run the localiser on networks that are not clean: each is untidy, and every link of it loses packets.
// Linux makes the faults wherever it can. Those that skipWithoutTrials have a simulated twin in package localize.

func skipWithoutTrials(t *testing.T) {
	if *trialCount == 0 {
		t.Skip("this needs -trials: see `make test-localiser`")
	}
}

func is(c testbed.Component) func(testbed.Suspect) bool {
	return func(s testbed.Suspect) bool { return c.Is(s.Component) }
}

func TestTrialAFaultStandsOutFromTheBackground(t *testing.T) {
	skipWithoutTrials(t)
	runTrials(t, func(t *trial) {
		t.upUntidy("")
		t.startFlows()
		time.Sleep(8 * time.Second)
		t.checkNoAlarm()

		router := component("switch", oneOf(t, t.routers...))
		t.dropWithNftables(router.Nodes[0], "forward", shareOfPackets(10+t.random.IntN(40)))
		t.awaitOnly("the router is named", is(router))
	})
}

func TestTrialAnMTUBlackHoleIsNamedWithItsSizes(t *testing.T) {
	runTrials(t, func(t *trial) {
		t.upUntidy("")
		t.startFlows()
		router := component("switch", oneOf(t, t.routers...))
		mtu := 600 + t.random.IntN(880)
		t.dropWithNftables(router.Nodes[0], "forward", fmt.Sprint("meta length > ", mtu))

		t.awaitOnly("the router is named with the exact size", func(s testbed.Suspect) bool {
			return is(router)(s) && len(s.Sizes) == 2 && s.Sizes[0].MaxBytes == mtu && s.Sizes[1].MinBytes == mtu+1 &&
				s.Sizes[0].Loss < 0.05 && s.Sizes[1].Loss > 0.95
		})
	})
}

func TestTrialBitErrorsAreNamedWithTheirSizes(t *testing.T) {
	skipWithoutTrials(t)
	runTrials(t, func(t *trial) {
		t.upUntidy("")
		t.startFlows()
		link := component("link", oneOf(t, t.leaves...), oneOf(t, "spine1", "spine2"))
		volur(t, fmt.Sprint("fault add ", link, " --ber ", oneOf(t, "3e-6", "1e-5", "3e-5")))

		t.awaitOnly("the link is named, and loses more of larger packets", func(s testbed.Suspect) bool {
			return is(link)(s) && len(s.Sizes) > 1 && s.Sizes[len(s.Sizes)-1].Loss > 3*s.Sizes[0].Loss
		})
	})
}

func TestTrialAHostThatDropsItsInputIsToldFromItsLink(t *testing.T) {
	runTrials(t, func(t *trial) {
		t.upUntidy("")
		t.startFlows()
		host := component("host", oneOf(t, t.hosts...))
		t.dropWithNftables(host.Nodes[0], "input", shareOfPackets(80))

		t.awaitOnly("the host is named alone", func(s testbed.Suspect) bool {
			return is(host)(s) && len(s.Alternatives) == 0
		})
	})
}

func TestTrialAHostCutFromTwoPeers(t *testing.T) {
	skipWithoutTrials(t)
	runTrials(t, func(t *trial) {
		t.upUntidy("")
		t.startFlows()
		inRack := func(rack int) string { return t.hosts[rack*t.perRack+t.random.IntN(t.perRack)] }
		src := inRack(0)
		cut := []testbed.HostPair{{Src: src, Dst: inRack(1)}, {Src: src, Dst: inRack(2)}}

		place := oneOf(t, component("link", src, "leaf1"), component("switch", "leaf1"), component("switch", "spine1"))
		if place.Nodes[0] == "spine1" {
			address := func(host string) any { return addrOfHost(t, t.lab, host, overIPv4) }
			peers := fmt.Sprintf("{ %v, %v }", address(cut[0].Dst), address(cut[1].Dst))
			t.dropWithNftables("spine1", "forward", fmt.Sprintf("ip saddr %v ip daddr %s", address(src), peers))
		} else {
			match := fmt.Sprintf("src=%s,dst=%s,%s", src, cut[0].Dst, cut[1].Dst)
			volur(t, fmt.Sprintf("fault add %v --blackhole --match %s", place, match))
		}

		// No count can tell a host's link from its ToR here, so either may be the other's alternative.
		t.awaitOnly(fmt.Sprint(cut, " are cut at ", place), func(s testbed.Suspect) bool {
			hasAll := len(s.Pairs) == 2 && slices.Contains(s.Pairs, cut[0]) && slices.Contains(s.Pairs, cut[1])
			return hasAll && slices.ContainsFunc(s.Group(), place.Is)
		})
	})
}

func TestTrialTheProbeSweepFindsLossWithoutTCP(t *testing.T) {
	skipWithoutTrials(t)
	runTrials(t, func(t *trial) {
		t.upUntidy("--probe-sweep")
		if isIdle := t.seed%2 == 0; !isIdle {
			far := t.hosts[len(t.hosts)-1]
			background(t, far, "iperf3 --server")
			awaitIperfServer(t, far)
			background(t, "h1", "iperf3 --udp --bitrate 20M --time 60 --client "+far)
		}
		time.Sleep(time.Second)

		router := component("switch", oneOf(t, t.routers...))
		t.dropWithNftables(router.Nodes[0], "forward", shareOfPackets(50))
		t.awaitOnly("the router is named", is(router))
	})
}

func TestTrialTheProbeSweepFindsALinkThatHasBecomeSlower(t *testing.T) {
	runTrials(t, func(t *trial) {
		t.upUntidy("--probe-sweep")
		link := component("link", oneOf(t, t.leaves...), oneOf(t, "spine1", "spine2"))
		volur(t, "link set --delay 8ms", link.Nodes...)
		awaitDelay := func() {
			eventually(t, fmt.Sprint(link, " alone is delayed"), func() bool {
				time.Sleep(verdictPause)
				delayed := localize(t).Delayed
				return len(delayed) == 1 && link.Is(delayed[0].Component) && !delayed[0].OneWay
			})
		}
		awaitDelay()

		// The longer delay is not taken for a queue.
		volur(t, fmt.Sprint("fault add ", link, " --loss 10%"))
		t.awaitOnly("the link is a suspect too", is(link))
	})
}

// upDumbbell brings up two senders and two receivers, with a bottleneck of 50 Mbit/s and a round trip of 40 ms.
func (t *trial) upDumbbell(queue, flags string) {
	const form = `
version: 1
switches: [left, right]
hosts: [h1, h2, h3, h4]
links: [[h1, left], [h2, left], [h3, right], [h4, right], {endpoints: [left, right], rate: 50Mbit, delay: 20ms, %s}]
`
	t.hosts = []string{"h1", "h2", "h3", "h4"}
	t.up(writeFile(t, "dumbbell.yaml", fmt.Sprintf(form, queue)) + " " + flags)
}

// startIperf runs iperf3 between two hosts until the trial ends.
func (t *trial) startIperf(src, dst string, port int, flags string) {
	background(t, dst, fmt.Sprint("iperf3 --server --port ", port))
	eventually(t, "iperf3 listens", func() bool {
		return volur(t, fmt.Sprint("exec ", dst, " -- ss -Hltn sport ", port)) != ""
	})
	background(t, src, fmt.Sprintf("iperf3 --time 110 --client %s --port %d %s", dst, port, flags))
}

func TestTrialCubicAgainstBBRIsCongestion(t *testing.T) {
	skipWithoutTrials(t)
	runTrials(t, func(t *trial) {
		t.upDumbbell("buffer: 250KB", "")
		t.startIperf("h1", "h3", 5201, "--congestion cubic")
		t.startIperf("h2", "h4", 5202, "--congestion bbr")
		time.Sleep(12 * time.Second)
		volur(t, "link set left right --rate "+oneOf(t, "5Mbit", "10Mbit", "20Mbit"))
		time.Sleep(12 * time.Second)

		t.checkNoAlarm()
		congested := localize(t).Congested
		if len(congested) != 1 || congested[0].String() != "link left right (one way)" {
			t.Errorf("the congested links are %v", congested)
		}
	})
}

// Each trial is a minute of overload. Twelve seeds in a row have every congestion control, queue and shape.
func TestTrialOverloadRaisesNoAlarm(t *testing.T) {
	skipWithoutTrials(t)
	runTrials(t, func(t *trial) {
		congestion := [...]string{"cubic", "bbr", "dctcp"}[t.seed%3]
		queue := oneOf(t, "buffer: 64KB", "buffer: 250KB", "buffer: 1MB")
		if usesRED := t.seed/3%2 == 0; usesRED {
			queue = "buffer: 250KB, red: " + oneOf(t, "{min: 15KB, max: 45KB}", "{min: 50KB, max: 150KB}")
		} else if congestion == "dctcp" {
			queue = "buffer: 64KB, ecn: 30KB"
		}
		flags := "--congestion " + congestion + oneOf(t, "", " --probe-sweep")

		if isDumbbell := t.seed/6%2 == 0; isDumbbell {
			t.upDumbbell(queue, flags)
			t.startIperf("h1", "h3", 5201, "--parallel "+oneOf(t, "2", "8", "24"))
			t.startIperf("h2", "h4", 5202, "--parallel "+oneOf(t, "1", "8"))
		} else {
			t.overloadClos(queue, flags)
		}
		time.Sleep(time.Minute)

		t.checkNoAlarm()
		s := stats(t)
		f := localize(t)
		t.Logf("%s, %s: %d drops, faithful %t, %d probes, congested %v",
			flags, queue, s.Drops["queue_full"]+s.Drops["red"], s.Faithful, f.ProbesSent, f.Congested)
	})
}

// overloadClos has three racks send to two hosts of a fourth, through uplinks that are too slow as well.
func (t *trial) overloadClos(queue, flags string) {
	var links []string
	for rack := range 4 {
		for spine := range 2 {
			links = append(links, fmt.Sprintf("[leaf%d, spine%d]", rack+1, spine+1))
		}
		for range 3 {
			t.hosts = append(t.hosts, fmt.Sprint("h", len(t.hosts)+1))
			links = append(links, fmt.Sprintf("[%s, leaf%d]", t.hosts[len(t.hosts)-1], rack+1))
		}
	}
	const form = "version: 1\ndefaults: {link: {rate: 30Mbit, delay: 200us, %s}}\n" +
		"switches: [spine1, spine2, leaf1, leaf2, leaf3, leaf4]\nhosts: [%s]\nlinks: [%s]\n"
	text := fmt.Sprintf(form, queue, strings.Join(t.hosts, ", "), strings.Join(links, ", "))
	t.up(writeFile(t, "clos.yaml", text) + " " + flags)
	for i, src := range t.hosts[:9] {
		t.startIperf(src, t.hosts[9+i%2], 5201+i, "--parallel "+oneOf(t, "1", "2", "6"))
	}
	t.startIperf("h12", "h1", 5201, "")
}
