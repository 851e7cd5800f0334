package e2e

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"volur/testbed"
)

func blackHoleOn(t testing.TB, path interface{ String() string }) {
	switches := strings.Split(path.String(), ",")
	volur(t, "fault add link --one-way --blackhole", switches[1], switches[2])
}

func TestAConnectionEscapesBlackHolesEitherWay(t *testing.T) {
	for _, c := range []struct {
		flags          string
		ipv6, download bool
	}{{"", false, false}, {"", true, true}, {"--host-ingress xdp --congestion dctcp", false, true}, {"--host-tc tcx --congestion cubic", true, false}} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			up(t, "fattree:4 --scale 5 --no-avoid "+c.flags)
			from, to := connect(t, openLab(t), "h1", "h16", c.ipv6)
			if c.download {
				from, to = to, from
			}
			s := startStream(t, from, to)
			for _, reverse := range []bool{false, true, false} {
				flow := awaitSpares(t)
				s.flows()
				if reverse {
					flow.Hops = flow.ReverseHops
				}
				blackHoleOn(t, flow.Hops)
				s.flows()
				volur(t, "fault clear")
			}
			if moves := reportOfH1(t).Counters["moves"]; moves < 3 {
				t.Errorf("%d moves", moves)
			}
		})
	}
}

func TestWithReroutingOffItStallsAndTheLossIsBookedToItsPath(t *testing.T) {
	up(t, "fattree:4 --scale 5")
	from, to := connect(t, openLab(t), "h1", "h16", false)
	s := startStream(t, from, to)
	awaitSpares(t)
	volur(t, "reroute --auto off")
	flow := lastFlow(t)
	blackHoleOn(t, flow.Hops)
	retransmitted := lastFlow(t).Retransmitted
	eventually(t, "it has timed out again and again", func() bool { return strings.Contains(volur(t, "exec h1 -- ss -ti"), "backoff:3") })
	stalledAt := s.received.Load()
	if now := lastFlow(t); now.Hops.String() != flow.Hops.String() || now.Retransmitted < retransmitted+2 || s.received.Load() != stalledAt {
		t.Errorf("got %+v", now)
	}
	eventually(t, "the service hears of it", func() bool {
		for _, count := range decode[struct{ Paths []testbed.PathShare }](t, volur(t, "flows --json")).Paths {
			if count.Path == flow.Hops.String() && count.ReversePath == flow.ReverseHops.String() && count.Retransmitted >= 2 {
				return true
			}
		}
		return false
	})
}

func TestASYNThatMeetsABlackHoleStillOpens(t *testing.T) {
	up(t, "fattree:4 --no-avoid")
	lab := openLab(t)
	var listener net.Listener
	must(t, lab.Do("h16", func() (err error) { listener, err = net.Listen("tcp", "[::]:80"); return err }))
	defer listener.Close()
	h16, _ := lab.Host("h16")
	volur(t, "fault add switch core1 --blackhole")
	for _, c := range [][2]string{{"--via core1 --reverse-via core4", h16.IP.String()}, {"--via core4 --reverse-via core1", h16.IP.String()}, {"-6 --via core1 --reverse-via core1", h16.IP6.String()}} {
		port := decode[prediction](t, volur(t, "steer h1 h16 --json --dport 80 "+c[0])).Sport
		must(t, lab.Do("h1", func() error {
			conn, err := (&net.Dialer{Timeout: 20 * time.Second, LocalAddr: &net.TCPAddr{Port: int(port)}}).Dial("tcp", net.JoinHostPort(c[1], "80"))
			if err == nil {
				t.Cleanup(func() { _ = conn.Close() })
			}
			return err
		}))
		// Where the SYN-ACK is lost, the server's timer may be the first to move it.
		if flow := lastFlow(t); flow.Retransmitted == 0 && flow.WirePort == flow.SrcPort || strings.Contains(flow.Hops.String()+flow.ReverseHops.String(), "core1") {
			t.Errorf("%s: got %+v", c[0], flow)
		}
	}
}
