package e2e

import (
	"strings"
	"testing"
)

// A bufferLimit is an entry of buffer_limits in the output of `volur stats --json`.
type bufferLimit struct {
	Host, Peer, Buffer string
	DstPort            int `json:"dport"`
}

func bufferLimits(t *testing.T) []bufferLimit {
	t.Helper()
	return decode[struct {
		Limits []bufferLimit `json:"buffer_limits"`
	}](t, volur(t, "stats --json")).Limits
}

func TestStatsSayWhenABufferAndNotALinkWasTheLimit(t *testing.T) {
	up(t, tiny+" --rate 1Gbit --congestion cubic", "iperf3", "ss")
	volur(t, "link set b s2 --delay 25ms")
	iperf(t, "a", "b", "--time 4 --window 64K")
	limits := bufferLimits(t)
	if len(limits) == 0 || limits[0].Host != "a" || limits[0].Peer != "b" || limits[0].DstPort != 5201 {
		t.Fatalf("a small window gave %+v", limits)
	}
	contains(t, volur(t, "stats --reset"), "not a link, limited a:", "> b:5201", "iperf3 -w")

	// The same window now fills the link, and the rest of it waits in the queue.
	volur(t, "link set b s2 --delay 2ms --rate 10Mbit --buffer 1MB")
	iperf(t, "a", "b", "--time 3 --window 64K")
	output := volur(t, "stats")
	if strings.Contains(output, "not a link") {
		t.Errorf("a flow that filled its link gave:\n%s", output)
	}
}
