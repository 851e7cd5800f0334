package e2e

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"volur/testbed"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// connect opens a TCP connection between two hosts.
func connect(t testing.TB, lab *testbed.Lab, src, dst string, ipv6 bool) (client, server *net.TCPConn) {
	t.Helper()
	host, err := lab.Host(dst)
	must(t, err)
	addr := map[bool]netip.Addr{false: host.IP, true: host.IP6}[ipv6]
	var listener *net.TCPListener
	must(t, lab.Do(dst, func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
		return err
	}))
	defer listener.Close()
	must(t, lab.Do(src, func() (err error) {
		to, _ := listener.Addr().(*net.TCPAddr)
		client, err = net.DialTCP("tcp", nil, to)
		return err
	}))
	server, err = listener.AcceptTCP()
	must(t, err)
	t.Cleanup(func() { _, _ = client.Close(), server.Close() })
	must(t, server.SetDeadline(time.Now().Add(time.Minute)))
	return client, server
}

// transfer sends random bytes over TCP and fails unless the same arrive.
func transfer(t testing.TB, src, dst string, ipv6 bool, size int) {
	t.Helper()
	client, server := connect(t, openLab(t), src, dst, ipv6)
	transferOver(t, client, server, size)
}

func transferOver(t testing.TB, client, server net.Conn, size int) {
	t.Helper()
	sent := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() {
		_, _ = client.Write(sent) // the reader sees any failure
		_ = client.Close()
	}()
	if got, err := io.ReadAll(server); err != nil || !bytes.Equal(got, sent) {
		t.Fatalf("%d of %d bytes arrived, or not the same: %v", len(got), size, err)
	}
}

func TestTCPArrivesIntactInEveryMode(t *testing.T) {
	for _, flags := range []string{"--wire memory", "--wire veth", "--xdp-mode generic", "--workers 3", "--workers 2 --wire veth", "--cpus 0 --busy-poll"} {
		t.Run(flags, func(t *testing.T) {
			lab := up(t, "fattree:4 "+flags)
			if mode := map[bool]string{true: "generic", false: "native"}[strings.Contains(flags, "generic")]; lab.Modes[mode] < 16 {
				t.Errorf("the modes are %v", lab.Modes)
			}
			for _, dst := range []string{"h2", "h16"} {
				transfer(t, "h1", dst, false, 4<<20)
				transfer(t, dst, "h1", true, 4<<20)
			}
		})
	}
}

func TestTCPSurvivesEveryKindOfFault(t *testing.T) {
	up(t, "leafspine:2,2,1 --rate 100Mbit")
	client, server := connect(t, openLab(t), "h1", "h2", false) // first, as a SYN during the reboot is rightly refused
	for _, fault := range []string{"link h1 leaf1 --loss 2% --burst 3", "switch leaf2 --corrupt 3%", "route leaf1 h2 --loss 2%", "link leaf1 spine1 --flap 100ms", "switch leaf2 --reboot --after 50ms --for 100ms"} {
		volur(t, "fault add "+fault)
	}
	transferOver(t, client, server, 1<<20)
	for _, f := range decode[[]struct{ ID, Hits int }](t, volur(t, "fault ls --json"))[:3] {
		if f.Hits == 0 {
			t.Errorf("fault %d struck nothing", f.ID)
		}
	}
	contains(t, volur(t, "fault clear 2"), "Cleared 1 fault")
	volur(t, "fault clear")
	contains(t, volur(t, "fault ls --json"), "[]")
}

func TestPathMTUDiscoveryFragmentsAndJumboFrames(t *testing.T) {
	up(t, writeFile(t, "mtu.yaml", `{version: 1, defaults: {link: {mtu: 9000}}, switches: [s1, s2, s3], hosts: [a, b, c],
links: [[a, s1], [s1, s2], [s1, s2], [b, s2], {endpoints: [s2, s3], mtu: 1300}, [c, s3]]}`), "ping")
	for _, family := range []string{"-4", "-6"} {
		volur(t, "exec a -- ping -c1 -W10 -Mdo -s8952 b "+family)
		volur(t, "exec a -- ping -c1 -W10 -s30000 b "+family)
		volur(t, "exec a -- ping -c1 -W10 -s8000 s2 "+family)
		contains(t, try(t, "exec a -- ping -c1 -W10 -Mdo -s2000 c "+family).out, "1300")
		transfer(t, "a", "b", family == "-6", 8<<20)
		transfer(t, "b", "c", family == "-6", 1<<20)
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

// pingTimes returns the round trips from a to b in milliseconds, sorted.
func pingTimes(t testing.TB, count int) (times []float64) {
	for _, match := range regexp.MustCompile(`time=([\d.]+)`).FindAllStringSubmatch(volur(t, fmt.Sprint("exec a -- ping -i0.02 -W10 b -c", count)), -1) {
		milliseconds, _ := strconv.ParseFloat(match[1], 64)
		times = append(times, milliseconds)
	}
	slices.Sort(times)
	return times
}

// hostCounter sums a counter of Linux's over hosts a and b.
func hostCounter(t *testing.T, name string) (sum uint64) {
	for _, host := range []string{"a", "b"} {
		count, _ := strconv.ParseUint(strings.TrimSpace(volur(t, "exec "+host+" -- cat /sys/class/net/eth0/statistics/"+name)), 10, 64)
		sum += count
	}
	return sum
}

func TestInjectedLossIsBinomialAndTheBooksMatchLinux(t *testing.T) {
	up(t, tiny+" --scale 100 --rate 100Gbit --probes 0", "iperf3") // the scale puts lateness out of reach of a busy test machine
	volur(t, "fault add link s1 s2 --one-way --loss 5% --match proto=udp,dport=5201 --seed 3")
	counters := func() [2]uint64 { return [2]uint64{hostCounter(t, "tx_packets"), hostCounter(t, "rx_packets")} }
	quiet := func() (s testbed.Stats, linux [2]uint64) {
		eventually(t, "the lab is quiet", func() bool {
			linux, s = counters(), stats(t)
			return linux == counters() && s.InFlight == 0
		})
		return s, linux
	}
	before, linuxBefore := quiet()
	got := iperf(t, "a", "b", "--udp --bitrate 4M --length 200 --blockcount 5000 --window 1M").Sum
	after, linuxAfter := quiet()
	if mean := 0.05 * float64(got.Packets); math.Abs(float64(got.Lost)-mean) > 3.3*math.Sqrt(mean*0.95) || got.Packets < 4900 {
		t.Errorf("iperf3 lost %d of %d", got.Lost, got.Packets)
	}
	in := after.FramesIn - after.MadeBySwitches - before.FramesIn + before.MadeBySwitches
	out := after.FramesOut - after.TakenBySwitches - before.FramesOut + before.TakenBySwitches
	if in != linuxAfter[0]-linuxBefore[0] || out != linuxAfter[1]-linuxBefore[1] || after.Buffers.Held != 0 {
		t.Errorf("we count %d in and %d out, and Linux went from %v to %v: %+v", in, out, linuxBefore, linuxAfter, after)
	}
}

func TestOverloadIsOwnedUpTo(t *testing.T) {
	lab := up(t, tiny+" --rate unlimited", "ping")
	volur(t, "exec a -- ping -c5 -i0.01 b")
	if s := stats(t); !s.Faithful {
		t.Errorf("five pings: %v", s.Problems)
	}
	// Stopping switchd is a machine that cannot keep up, on any machine.
	switchd, _ := os.FindProcess(lab.PIDs[0])
	must(t, switchd.Signal(syscall.SIGSTOP))
	must(t, openLab(t).Do("a", func() error {
		conn, err := net.Dial("udp", lab.Hosts[1].IP+":9")
		for i := 0; err == nil && i < 10_000; i++ {
			_, _ = conn.Write([]byte("flood")) // b may refuse
		}
		return errors.Join(err, conn.Close())
	}))
	must(t, switchd.Signal(syscall.SIGCONT))
	if s := stats(t); s.Faithful || s.Drops["rx_ring_full"] == 0 {
		t.Errorf("got %+v", s)
	}
	contains(t, volur(t, "stats --links"), "NOT faithful", "a > s1")
}

func TestTcpdumpReadsCaptures(t *testing.T) {
	up(t, tiny, "tcpdump", "ping")
	file := filepath.Join(t.TempDir(), "link.pcapng")
	var piped bytes.Buffer
	toFile := command(t, binary, "capture", "s1", "s2", "-w", file)
	toPipe := command(t, binary, "capture", "s2", "s1", "-w", "-", "-c", "2", "-s", "60")
	toPipe.Stdout = &piped
	for _, capture := range []*exec.Cmd{toFile, toPipe} {
		log, _ := capture.StderrPipe()
		must(t, capture.Start())
		line, _ := bufio.NewReader(log).ReadString('\n')
		contains(t, line, "Capturing")
	}
	volur(t, "exec a -- ping -c3 -i0.01 -W10 b")
	must(t, errors.Join(toFile.Process.Signal(os.Interrupt), toFile.Wait(), toPipe.Wait()))
	saved, _ := os.ReadFile(file)
	for pings, capture := range map[int][]byte{3: saved, 1: piped.Bytes()} {
		tcpdump := command(t, "tcpdump", "-nr", "-")
		tcpdump.Stdin = bytes.NewReader(capture)
		r := finish(t, tcpdump)
		if r.status != 0 || strings.Count(r.out, "10.0.1.2 > 10.0.2.2: ICMP echo request") != pings || strings.Count(r.out, "echo reply") != pings {
			t.Errorf("want %d pings: %+v", pings, r)
		}
	}
}

func TestALostCarrierIsRoutedRound(t *testing.T) {
	lab := up(t, "leafspine:2,2,1 --wire veth", "ping", "ip")
	linksUp := func(want int) func() bool {
		return func() bool { return strings.Count(volur(t, "inspect --json"), `"up": true`) == want }
	}
	const leaf1ToSpine1 = "link3a"
	finish(t, command(t, "ip", "-n", "volur.leafspine-2-2-1", "link", "set", leaf1ToSpine1, "down"))
	eventually(t, "the link is down", linksUp(5))
	eventually(t, "routes converge", func() bool { return volur(t, "paths h2 h1") == "leaf2,spine2,leaf1\n" })
	transfer(t, "h1", "h2", false, 1<<20)

	finish(t, command(t, "ip", "-n", lab.Hosts[1].Netns, "link", "del", "eth0"))
	eventually(t, "the host's link is down", linksUp(4))
	contains(t, try(t, "exec h1 -- ping -c1 -W10 h2").out, "Unreachable")
	if r := try(t, "predict h1 h2 --proto icmp"); r.status != 1 || !strings.Contains(r.log, "no route to h2 at leaf2") {
		t.Errorf("got %+v", r)
	}
}
