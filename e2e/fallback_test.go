package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"volur/internal/testkit/sandbox"
)

// exchange sends a message each way over a connection, and expects both to arrive.
func exchange(t *testing.T, client, server net.Conn) {
	t.Helper()
	message := []byte("are you still there?")
	for _, ends := range [][2]net.Conn{{client, server}, {server, client}} {
		must(t, ends[1].SetReadDeadline(time.Now().Add(time.Minute)))
		_, err := ends[0].Write(message)
		must(t, err)
		got := make([]byte, len(message))
		if _, err := io.ReadFull(ends[1], got); err != nil || !bytes.Equal(got, message) {
			t.Fatalf("%v got %q, %v", ends[1].LocalAddr(), got, err)
		}
	}
}

// connectToPort opens a connection from a host to a port of h16.
func connectToPort(t *testing.T, src string, port int) (client, server net.Conn) {
	t.Helper()
	lab := openLab(t)
	listener := listenOn(t, lab, "h16", "tcp4", fmt.Sprint(":", port))
	address := fmt.Sprint(addrOfHost(t, lab, "h16", overIPv4), ":", port)
	client, err := dialFrom(lab, src, net.Dialer{Timeout: time.Minute}, address)
	must(t, err)
	server, err = listener.Accept()
	must(t, err)
	t.Cleanup(func() {
		_ = client.Close()
		_ = server.Close()
	})
	return client, server
}

func TestConnectionsOutliveTheProgramsOfEitherEndAndNoLinkIsBlamed(t *testing.T) {
	const movedPort, placedPort, balancedPort = 81, 82, 83
	for _, host := range []string{"h1", "h16"} {
		t.Run(host, func(t *testing.T) {
			hostd := up(t, "fattree:4 --scale 20 --host-tc clsact --balance letflow", "tc").Daemons["hostd"]
			volur(t, fmt.Sprint("reroute h1 h16 --new --via core1 --dport ", placedPort))
			var connections [][2]net.Conn
			for _, port := range []int{movedPort, placedPort, balancedPort} {
				client, server := connectToPort(t, "h1", port)
				connections = append(connections, [2]net.Conn{client, server})
			}
			exchangeOnAll := func() {
				t.Helper()
				for _, c := range connections {
					exchange(t, c[0], c[1])
				}
			}
			volur(t, fmt.Sprint("reroute h1 h16 --dport ", movedPort))
			eventually(t, "the last connection is balanced", func() bool {
				exchangeOnAll()
				return lastFlow(t).Flowlets > 1
			})

			// While hostd is stopped, the other end's programs must cope alone.
			must(t, unix.Kill(hostd, unix.SIGSTOP))
			resume := func() { _ = unix.Kill(hostd, unix.SIGCONT) }
			t.Cleanup(resume)
			volur(t, "exec "+host+" -- tc qdisc del dev eth0 clsact")
			exchangeOnAll()

			resume()
			eventually(t, "the programs are back", func() bool { return reportOfH1(t).Counters["reattached"] == 1 })
			volur(t, "exec "+host+" -- tc qdisc add dev eth0 ingress")
			volur(t, "reroute h1 h16")
			exchangeOnAll()
			for _, c := range connections {
				startStream(t, c[0], c[1]).awaitProgress()
			}
			contains(t, volur(t, "localize"), "Nothing is suspected")
		})
	}
}

func TestAMoveThatARouterOnThePathRefusesIsTakenBack(t *testing.T) {
	for name, rules := range map[string]string{
		"NAT": `nft 'table ip nat {
			chain post { type nat hook postrouting priority 100; ip daddr 10.0.0.0/8 masquerade random; }
		}'`,
		"a stateful firewall": firewallScript,
	} {
		t.Run(name, func(t *testing.T) {
			up(t, "fattree:4 --scale 20 --linux tor1", "nft")
			volur(t, "exec tor1 -- sh -ec", rules)
			client, server := connectToPort(t, "h1", 80)
			exchange(t, client, server)

			volur(t, "reroute h1 h16")
			exchange(t, client, server)
			if flow := lastFlow(t); flow.WirePort != flow.SrcPort {
				t.Errorf("got %+v", flow)
			}
		})
	}
}

func TestAResetFromAClosedSocketStillArrivesAfterAMove(t *testing.T) {
	up(t, "fattree:4 --scale 20 --no-reroute")
	client, server := connectToPort(t, "h1", 80)
	plainPath := lastFlow(t).Hops
	volur(t, "reroute h1 h16")
	exchange(t, client, server)

	blackHoleOn(t, plainPath) // So the reset cannot come by the plain way.
	must(t, server.Close())
	eventually(t, "a write fails", func() bool {
		_, err := client.Write([]byte("hello"))
		return err != nil
	})
}

func TestALabThatStartsOnClsactLeavesItWhenACommandRuns(t *testing.T) {
	sandbox.Require(t, "tc")
	const setting = "/sys/kernel/rcu_expedited"
	must(t, unix.Mount(writeFile(t, "off", "0\n"), setting, "", unix.MS_BIND, ""))
	t.Cleanup(func() { must(t, unix.Unmount(setting, 0)) })

	lab := up(t, "fattree:4 --scale 20")
	s := streamToH16(t, openLab(t), "h1")
	volur(t, "reroute h1 h16")
	volur(t, "stitch h1 h16 --via core2")
	contains(t, finish(t, command(t, "tc", "-n", lab.Hosts[0].Netns, "qdisc")).out, "clsact")

	for _, host := range []string{"h1", "h16"} {
		volur(t, "exec "+host+" -- tc qdisc add dev eth0 ingress")
		s.awaitProgress()
	}
	if report := reportOfH1(t); report.Counters["reattached"] != 0 || len(report.Flows) != 1 {
		t.Errorf("got %+v", report)
	}

	// The stitch needs routes with a lower MTU, which go when the link does.
	volur(t, "exec h1 -- sh -c", "ip link set eth0 down; ip link set eth0 up")
	eventually(t, "the stitch has its route again", func() bool {
		return strings.Contains(volur(t, "exec h1 -- ip route"), "mtu")
	})
	s.awaitProgress()
	volur(t, "fault add switch core2 --loss 1%")
	eventually(t, "the stream crosses core2", func() bool { return stats(t).Drops["fault"] > 0 })
}
