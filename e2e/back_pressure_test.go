package e2e

import (
	"testing"

	"volur/internal/testkit/sandbox"
)

// statsOfHostA returns the counters of the link that host a sends on.
func statsOfHostA(t testing.TB) (frames, marked, drops uint64) {
	t.Helper()
	for _, link := range stats(t).Links {
		if link.From == "a" {
			for _, count := range link.Drops {
				drops += count
			}
			return link.Frames, link.ECNMarked, drops
		}
	}
	t.Fatal("no link leaves host a")
	return 0, 0, 0
}

func TestAHostIsSlowedByItsOwnLink(t *testing.T) {
	up(t, tiny+" --rate 1Gbit --congestion dctcp", "iperf3", "ss")
	volur(t, "link set a s1 --rate 50Mbit --buffer 20KB --ecn 3KB")
	for _, flags := range []string{"--udp --bitrate 0", "--udp --bitrate 0 --length 16", "--parallel 4"} {
		volur(t, "stats --reset")
		iperf(t, "a", "b", "--time 1 "+flags)
		if frames, marked, drops := statsOfHostA(t); frames < 100 || marked > 0 || drops > 0 {
			t.Errorf("%s: of %d frames, the host's link marked %d and dropped %d", flags, frames, marked, drops)
		}
	}
}

func TestWithoutBackPressureAHostOverflowsItsOwnLink(t *testing.T) {
	up(t, tiny+" --no-back-pressure --rate 1Gbit", "iperf3", "ss")
	volur(t, "link set a s1 --rate 1Mbit --buffer 20KB")
	iperf(t, "a", "b", "--time 1 --udp --bitrate 20M")
	if _, _, drops := statsOfHostA(t); drops == 0 {
		t.Error("the host's link dropped nothing")
	}
}

func TestUpAndInspectSayWhichPortWasChosen(t *testing.T) {
	for flags, want := range map[string]string{
		"":                                 "xdp host ports,",
		"--rate 10Gbit":                    "offload host ports",
		"--rate 10Gbit --xdp-mode generic": "xdp host ports,",
		"--rate 10Gbit --host-ingress xdp": "xdp host ports without back-pressure",
	} {
		t.Run(flags, func(t *testing.T) {
			sandbox.Require(t)
			defer downAll(t)
			contains(t, volur(t, "up "+tiny+" "+flags), want)
			contains(t, volur(t, "inspect"), want)
		})
	}
}

func TestTheUsersQdiscWorksBesideBackPressure(t *testing.T) {
	up(t, tiny, "tc")
	volur(t, "exec a -- tc qdisc add dev eth0 root tbf rate 50mbit burst 32k latency 50ms")
	transfer(t, "a", "b", overIPv4, 1<<20)

	qdiscs := decode[[]struct{ Bytes int }](t, volur(t, "exec a -- tc -json -stats qdisc show dev eth0 root"))
	if qdiscs[0].Bytes < 1<<20 {
		t.Errorf("the qdisc saw only %d bytes", qdiscs[0].Bytes)
	}
}

func TestAHostsInterfaceTakesItsLinkDownAndUp(t *testing.T) {
	lab := up(t, tiny, "ip")
	if lab.hasLinkDown() {
		t.Fatalf("a link is down from the start: %+v", lab.Links)
	}
	volur(t, "exec a -- ip link set eth0 down")
	eventually(t, "the link is down", func() bool { return inspectLab(t).hasLinkDown() })
	volur(t, "exec a -- ip link set eth0 up")
	eventually(t, "the link is up", func() bool { return !inspectLab(t).hasLinkDown() })
}
