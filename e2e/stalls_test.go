package e2e

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/testbed"
)

func TestAConnectionEscapesBlackHolesInBothDirections(t *testing.T) {
	for _, c := range []struct {
		flags    string
		ipv6     bool
		download bool
	}{
		{},
		{ipv6: true, download: true},
		{flags: "--host-ingress xdp --congestion dctcp", download: true},
		{flags: "--host-tc tcx --congestion cubic", ipv6: true},
	} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			up(t, "fattree:4 --scale 5 --no-avoid "+c.flags)
			from, to := connect(t, openLab(t), "h1", "h16", c.ipv6)
			if c.download {
				from, to = to, from
			}
			s := startStream(t, from, to)

			for _, reverse := range []bool{false, true, false} {
				flow := awaitBackupPaths(t)
				s.awaitProgress()
				if reverse {
					blackHoleOn(t, flow.ReverseHops)
				} else {
					blackHoleOn(t, flow.Hops)
				}
				s.awaitProgress()
				volur(t, "fault clear")
			}
			if moves := reportOfH1(t).Counters["moves"]; moves < 3 {
				t.Errorf("got %d moves, want at least 3", moves)
			}
		})
	}
}

func TestWithReroutingOffAConnectionStallsAndItsLossCountsAgainstItsPath(t *testing.T) {
	up(t, "fattree:4 --scale 5")
	s := streamToH16(t, openLab(t), "h1")
	awaitBackupPaths(t)
	volur(t, "reroute --auto off")
	flow := lastFlow(t)
	path := flow.Hops.String()

	blackHoleOn(t, flow.Hops)
	retransmitted := lastFlow(t).Retransmitted
	eventually(t, "the connection has timed out three times", func() bool {
		return strings.Contains(volur(t, "exec h1 -- ss -ti"), "backoff:3")
	})
	stalledAt := s.received.Load()
	now := lastFlow(t)
	if now.Hops.String() != path || now.Retransmitted < retransmitted+2 || s.received.Load() != stalledAt {
		t.Errorf("got %+v", now)
	}

	showsTheLoss := func(count testbed.PathShare) bool {
		return count.Path == path && count.ReversePath == flow.ReverseHops.String() && count.Retransmitted >= 2
	}
	eventually(t, "the service has counted the loss", func() bool {
		counts := decode[struct{ Paths []testbed.PathShare }](t, volur(t, "flows --json")).Paths
		return slices.ContainsFunc(counts, showsTheLoss)
	})
}

func TestASYNThatMeetsABlackHoleStillOpens(t *testing.T) {
	up(t, "fattree:4 --no-avoid")
	lab := openLab(t)
	listenOn(t, lab, "h16", "tcp", "[::]:80")
	volur(t, "fault add switch core1 --blackhole")

	for _, c := range []struct {
		steering string
		ipv6     bool
	}{
		{"--via core1 --reverse-via core4", overIPv4},
		{"--via core4 --reverse-via core1", overIPv4},
		{"-6 --via core1 --reverse-via core1", overIPv6},
	} {
		port := decode[prediction](t, volur(t, "steer h1 h16 --json --dport 80 "+c.steering)).Sport
		dialer := net.Dialer{Timeout: 20 * time.Second, LocalAddr: &net.TCPAddr{Port: int(port)}}
		conn, err := dialFrom(lab, "h1", dialer, port80OfH16(t, lab, c.ipv6))
		must(t, err)
		t.Cleanup(func() { _ = conn.Close() })

		// If the SYN-ACK is lost, the server may move the connection before the client retransmits anything.
		flow := lastFlow(t)
		metTheBlackHole := flow.Retransmitted != 0 || flow.WirePort != flow.SrcPort
		stillCrossesIt := strings.Contains(flow.Hops.String()+flow.ReverseHops.String(), "core1")
		if !metTheBlackHole || stillCrossesIt {
			t.Errorf("%s: got %+v", c.steering, flow)
		}
	}
}
