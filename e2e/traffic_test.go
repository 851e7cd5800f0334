package e2e

import (
	"bufio"
	"bytes"
	"errors"
	"math"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"volur/testbed"
)

func TestTCPArrivesIntactInEveryMode(t *testing.T) {
	for _, c := range []struct{ flags, xdpMode string }{
		{"--wire memory", "native"},
		{"--wire veth", "native"},
		{"--xdp-mode generic", "generic"},
		{"--workers 3", "native"},
		{"--workers 2 --wire veth", "native"},
		{"--cpus 0 --busy-poll", "native"},
	} {
		t.Run(c.flags, func(t *testing.T) {
			lab := up(t, "fattree:4 "+c.flags)
			usesXDP := *hostPort == "xdp" || strings.Contains(c.flags, "--wire veth")
			if (lab.Modes[c.xdpMode] >= 16) != usesXDP {
				t.Errorf("the interfaces' modes are %v", lab.Modes)
			}
			for _, dst := range []string{"h2", "h16"} {
				transfer(t, "h1", dst, overIPv4, 4<<20)
				transfer(t, dst, "h1", overIPv6, 4<<20)
			}
		})
	}
}

func TestTCPSurvivesEveryKindOfFault(t *testing.T) {
	up(t, "leafspine:2,2,1 --rate 100Mbit")
	// The connection is opened first, because a SYN during the reboot is rightly refused.
	client, server := connect(t, openLab(t), "h1", "h2", overIPv4)
	for _, fault := range []string{
		"link h1 leaf1 --loss 2% --burst 3",
		"switch leaf2 --corrupt 3%",
		"route leaf1 h2 --loss 2%",
		"link leaf1 spine1 --flap 100ms",
		"switch leaf2 --reboot --after 50ms --for 100ms",
	} {
		volur(t, "fault add "+fault)
	}
	transferOver(t, client, server, 1<<20)

	faults := decode[[]struct{ ID, Hits int }](t, volur(t, "fault ls --json"))
	for _, silent := range faults[:3] {
		if silent.Hits == 0 {
			t.Errorf("fault %d hit no frame", silent.ID)
		}
	}

	contains(t, volur(t, "fault clear 2"), "Cleared 1 fault")
	volur(t, "fault clear")
	contains(t, volur(t, "fault ls --json"), "[]")
}

func TestPathMTUDiscoveryFragmentsAndJumboFrames(t *testing.T) {
	up(t, writeFile(t, "mtu.yaml", `
version: 1
defaults: {link: {mtu: 9000}}
switches: [s1, s2, s3]
hosts: [a, b, c]
links: [[a, s1], [s1, s2], [s1, s2], [b, s2], {endpoints: [s2, s3], mtu: 1300}, [c, s3]]`), "ping")

	for _, family := range []string{"-4", "-6"} {
		ping := "exec a -- ping -c1 -W10 " + family
		volur(t, ping+" -Mdo -s8952 b") // a jumbo frame
		volur(t, ping+" -s30000 b")     // fragments
		volur(t, ping+" -s8000 s2")     // a jumbo frame for a switch
		contains(t, try(t, ping+" -Mdo -s2000 c").out, "1300")

		ipv6 := family == "-6"
		transfer(t, "a", "b", ipv6, 8<<20)
		transfer(t, "b", "c", ipv6, 1<<20)
	}
}

func TestNothingIsFasterThanItsLink(t *testing.T) {
	up(t, tiny, "iperf3", "ping")
	volur(t, "link set s1 s2 --rate 10Mbit --delay 5ms")
	if got := iperf(t, "a", "b", "--time 2").Received; got.Bytes == 0 || got.Bitrate > 10e6 {
		t.Errorf("got %+v", got)
	}
	if fastest := pingTimes(t, 5)[0]; fastest < 10 {
		t.Errorf("a round trip took %v ms", fastest)
	}
}

// hostPackets is what Linux has counted on the interfaces of hosts a and b together.
type hostPackets struct{ sent, received uint64 }

func countHostPackets(t *testing.T) hostPackets {
	total := func(counter string) (sum uint64) {
		for _, host := range []string{"a", "b"} {
			text := volur(t, "exec "+host+" -- cat /sys/class/net/eth0/statistics/"+counter)
			count, _ := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
			sum += count
		}
		return sum
	}
	return hostPackets{sent: total("tx_packets"), received: total("rx_packets")}
}

// awaitQuiet waits until no frame is moving, and returns Volur's counters and Linux's at that moment.
func awaitQuiet(t *testing.T) (ours testbed.Stats, linux hostPackets) {
	eventually(t, "the lab is quiet", func() bool {
		linux = countHostPackets(t)
		ours = stats(t)
		return linux == countHostPackets(t) && ours.InFlight == 0
	})
	return ours, linux
}

func TestInjectedLossIsBinomialAndTheCountersMatchLinux(t *testing.T) {
	const loss = 0.05
	// At this scale even a busy machine is never late.
	up(t, tiny+" --scale 100 --rate 100Gbit --probes 0", "iperf3")
	volur(t, "fault add link s1 s2 --one-way --loss 5% --match proto=udp,dport=5201 --seed 3")

	before, linuxBefore := awaitQuiet(t)
	got := iperf(t, "a", "b", "--udp --bitrate 4M --length 200 --blockcount 5000 --window 1M").Sum
	after, linuxAfter := awaitQuiet(t)

	mean := loss * float64(got.Packets)
	deviation := math.Sqrt(mean * (1 - loss))
	if math.Abs(float64(got.Lost)-mean) > 3.3*deviation || got.Packets < 4900 {
		t.Errorf("iperf3 lost %d of %d", got.Lost, got.Packets)
	}

	fromHosts := (after.FramesIn - after.MadeBySwitches) - (before.FramesIn - before.MadeBySwitches)
	toHosts := (after.FramesOut - after.TakenBySwitches) - (before.FramesOut - before.TakenBySwitches)
	if fromHosts != linuxAfter.sent-linuxBefore.sent || toHosts != linuxAfter.received-linuxBefore.received {
		t.Errorf("Volur counts %d in and %d out, and Linux went from %+v to %+v: %+v",
			fromHosts, toHosts, linuxBefore, linuxAfter, after)
	}
	if after.Buffers.Held != 0 {
		t.Errorf("the quiet lab holds buffers: %+v", after)
	}
}

func TestOverloadIsReported(t *testing.T) {
	lab := up(t, tiny+" --rate unlimited", "ping")
	volur(t, "exec a -- ping -c5 -i0.01 b")
	if s := stats(t); !s.Faithful {
		t.Errorf("after five pings: %v", s.Problems)
	}

	// Stopping switchd makes any machine fail to keep up.
	switchd, _ := os.FindProcess(lab.PIDs[0])
	must(t, switchd.Signal(syscall.SIGSTOP))
	must(t, openLab(t).Do("a", func() error {
		conn, err := net.Dial("udp", lab.Hosts[1].IP+":9")
		if err != nil {
			return err
		}
		for range 10_000 {
			_, _ = conn.Write([]byte("flood")) // Host b may refuse the packets.
		}
		return conn.Close()
	}))
	must(t, switchd.Signal(syscall.SIGCONT))

	if s := stats(t); s.Faithful || s.Drops["rx_ring_full"] == 0 {
		t.Errorf("got %+v", s)
	}
	contains(t, volur(t, "stats --links"), "NOT faithful", "a > s1")
}

// checkPingsCaptured has tcpdump find a number of echo requests from host a to host b, and as many replies.
func checkPingsCaptured(t *testing.T, capture []byte, want int) {
	t.Helper()
	tcpdump := command(t, "tcpdump", "-nr", "-")
	tcpdump.Stdin = bytes.NewReader(capture)
	r := finish(t, tcpdump)
	requests := strings.Count(r.out, "10.0.1.2 > 10.0.2.2: ICMP echo request")
	replies := strings.Count(r.out, "echo reply")
	if r.status != 0 || requests != want || replies != want {
		t.Errorf("want %d pings: %+v", want, r)
	}
}

func TestTcpdumpReadsCaptures(t *testing.T) {
	up(t, tiny, "tcpdump", "ping")
	file := filepath.Join(t.TempDir(), "link.pcapng")
	toFile := command(t, binary, "capture", "s1", "s2", "-w", file)
	toPipe := command(t, binary, "capture", "s2", "s1", "-w", "-", "-c", "2", "-s", "60")
	var piped bytes.Buffer
	toPipe.Stdout = &piped
	for _, capture := range []*exec.Cmd{toFile, toPipe} {
		log, _ := capture.StderrPipe()
		must(t, capture.Start())
		line, _ := bufio.NewReader(log).ReadString('\n')
		contains(t, line, "Capturing")
	}

	volur(t, "exec a -- ping -c3 -i0.01 -W10 b")
	must(t, errors.Join(toFile.Process.Signal(os.Interrupt), toFile.Wait(), toPipe.Wait()))
	checkPingsCaptured(t, []byte(readFile(t, file)), 3)
	checkPingsCaptured(t, piped.Bytes(), 1)
}

func TestALostCarrierIsRoutedRound(t *testing.T) {
	lab := up(t, "leafspine:2,2,1 --wire veth", "ping", "ip")
	linksUp := func() int { return strings.Count(volur(t, "inspect --json"), `"up": true`) }

	const leaf1ToSpine1 = "link3a"
	finish(t, command(t, "ip", "-n", "volur.leafspine-2-2-1", "link", "set", leaf1ToSpine1, "down"))
	eventually(t, "the link is down", func() bool { return linksUp() == 5 })
	eventually(t, "routes converge", func() bool { return volur(t, "paths h2 h1") == "leaf2,spine2,leaf1\n" })
	transfer(t, "h1", "h2", overIPv4, 1<<20)

	finish(t, command(t, "ip", "-n", lab.Hosts[1].Netns, "link", "del", "eth0"))
	eventually(t, "the link of h2 is down", func() bool { return linksUp() == 4 })
	contains(t, try(t, "exec h1 -- ping -c1 -W10 h2").out, "Unreachable")
	checkFails(t, 1, "no route to h2 at leaf2", "predict h1 h2 --proto icmp")
}
