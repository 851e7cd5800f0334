package e2e

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"volur/testbed"
)

type hostdReport struct {
	Flows    []testbed.Flow
	Entries  map[string]int
	Counters map[string]int
}

func reportOfH1(t testing.TB) hostdReport {
	t.Helper()
	return decode[hostdReport](t, volur(t, "flows --json h1"))
}

// lastFlow returns the newest connection of h1.
func lastFlow(t testing.TB) testbed.Flow {
	t.Helper()
	flows := reportOfH1(t).Flows
	return flows[len(flows)-1]
}

// awaitSpares waits until the newest connection of h1 has spare paths.
func awaitSpares(t testing.TB) (flow testbed.Flow) {
	t.Helper()
	eventually(t, "spares are agreed", func() bool { flow = lastFlow(t); return flow.Spares > 0 })
	return flow
}

// A wayMark tells one way of a connection from its others in a capture.
type wayMark struct {
	port  uint16
	label uint32
}

// watchCores captures what the first pod sends to each core. Its result ends that, and returns the cores that each way was seen at.
func watchCores(t *testing.T, lab *testbed.Lab) func() map[wayMark]map[string]bool {
	ctx, stop := context.WithCancel(t.Context())
	var mutex sync.Mutex
	var reading sync.WaitGroup
	seen := map[wayMark]map[string]bool{}
	for i := range 8 {
		core := fmt.Sprint("core", i+1)
		r, w := io.Pipe()
		go func() {
			_, err := lab.Capture(ctx, fmt.Sprint("agg", i/2+1), core, w)
			w.CloseWithError(err)
		}()
		capture, err := pcapgo.NewNgReader(r, pcapgo.DefaultNgReaderOptions)
		must(t, err)
		reading.Go(func() {
			for data, info, err := capture.ReadPacketData(); err == nil; data, info, err = capture.ReadPacketData() {
				decoded := gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.NoCopy)
				if tcp, isTCP := decoded.TransportLayer().(*layers.TCP); isTCP && info.InterfaceIndex == 0 {
					mark := wayMark{port: uint16(tcp.SrcPort)}
					if ip, isIPv6 := decoded.NetworkLayer().(*layers.IPv6); isIPv6 {
						mark.label = ip.FlowLabel
					}
					mutex.Lock()
					if seen[mark] == nil {
						seen[mark] = map[string]bool{}
					}
					seen[mark][core] = true
					mutex.Unlock()
				}
			}
		})
	}
	return func() map[wayMark]map[string]bool {
		stop()
		reading.Wait()
		return seen
	}
}

// forceMoves moves h1's latest connection to h48 a thousand times, each time once it has sent by the last way.
func forceMoves(t *testing.T, lab *testbed.Lab) {
	seenAt := watchCores(t, lab)
	port := lastFlow(t).SrcPort
	chosen := map[wayMark]string{}
	for i, escapes := 0, 0; i < 1000+escapes; i++ {
		core := fmt.Sprint("core", 1+i*3%8)
		move := testbed.Move{Src: "h1", Dst: "h48", SrcPort: port, Via: []string{core}, ReverseVia: []string{fmt.Sprint("core", 1+i*5%8)}}
		moved, err := lab.Reroute(t.Context(), move)
		must(t, err)
		if moved[0].Hops[2].Switch != core || moved[0].ReverseHops[2].Switch != move.ReverseVia[0] {
			// When the machine stands still for a moment, the connection stalls and takes a spare.
			escapes++
			if escapes > 50 || reportOfH1(t).Counters["moves"] == 0 {
				t.Fatalf("move %d gave %+v", i, moved[0].Way)
			}
			continue
		}
		chosen[wayMark{moved[0].WirePort, moved[0].FlowLabel}] = core
		for deadline, sent := time.Now().Add(30*time.Second), moved[0].Segments; moved[0].Segments < sent+4; time.Sleep(time.Millisecond) {
			flows, err := lab.Flows(t.Context(), "h1")
			moved = flows[len(flows)-1:]
			if err != nil || time.Now().After(deadline) {
				t.Fatalf("after move %d the connection is stuck: %v", i, err)
			}
		}
	}
	time.Sleep(100 * time.Millisecond)
	seen, unseen := seenAt(), 0
	for mark, core := range chosen {
		if len(seen[mark]) == 0 {
			unseen++ // the count above can be of packets sent just before the move
		} else if len(seen[mark]) > 1 || !seen[mark][core] {
			t.Errorf("%+v should cross %s and was seen at %v", mark, core, seen[mark])
		}
	}
	t.Logf("%d ways, of which %d carried nothing", len(chosen), unseen)
	if unseen > len(chosen)/10 {
		t.Fail()
	}
}

func TestIperfAndADownloadSurviveAThousandMoves(t *testing.T) {
	for family, flags := range map[string]string{"-4": "--host-ingress tc", "-6": "--host-ingress xdp"} {
		t.Run("iperf3 "+family, func(t *testing.T) {
			up(t, "paper --scale 20 "+flags, "iperf3")
			volur(t, "exec h48 -- iperf3 --server --daemon")
			eventually(t, "iperf3 listens", func() bool { return volur(t, "exec h48 -- ss -Hltn") != "" })
			var output bytes.Buffer
			client := command(t, binary, "exec", "h1", "--", "iperf3", "-c", "h48", "-t", "110", family)
			client.Stdout, client.Stderr = &output, &output
			must(t, client.Start())
			eventually(t, "it sends", func() bool { flows := reportOfH1(t).Flows; return len(flows) == 2 && flows[1].Sent > 100 })
			forceMoves(t, openLab(t))
			must(t, client.Process.Signal(os.Interrupt))
			_ = client.Wait()
			contains(t, output.String(), "interrupt - the client has terminated")
			checkNoChecksumErrors(t, "h1", "h48")
		})
	}
	for family, flags := range map[string]string{"-4": "--host-ingress xdp", "-6": "--host-ingress tc"} {
		t.Run("curl "+family, func(t *testing.T) {
			up(t, "paper --scale 20 "+flags, "curl")
			lab := openLab(t)
			served := sha256.New()
			got := sha256.New()
			var enough atomic.Bool
			server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				for source, err := rand.NewChaCha8([32]byte{}), error(nil); !enough.Load() && err == nil; {
					_, err = io.CopyN(io.MultiWriter(served, w), source, 1<<16)
				}
			})}
			defer server.Close()
			must(t, lab.Do("h48", func() error {
				listener, err := net.Listen("tcp"+family[1:], ":80")
				go func() { _ = server.Serve(listener) }()
				return err
			}))
			curl := command(t, binary, "exec", "h1", "--", "curl", "--silent", "--noproxy", "*", family, "http://h48/")
			curl.Stdout = got
			must(t, curl.Start())
			eventually(t, "it downloads", func() bool { flows := reportOfH1(t).Flows; return len(flows) == 1 && flows[0].Segments > 20 })
			forceMoves(t, lab)
			enough.Store(true)
			must(t, curl.Wait())
			if !bytes.Equal(got.Sum(nil), served.Sum(nil)) {
				t.Error("the bytes differ")
			}
			checkNoChecksumErrors(t, "h1", "h48")
			eventually(t, "the tables are empty", func() bool {
				entries := reportOfH1(t).Entries
				return entries["flows"]+entries["plans"]+entries["aliases"] == 0
			})
		})
	}
}

func checkNoChecksumErrors(t *testing.T, hosts ...string) {
	t.Helper()
	for _, host := range hosts {
		if counters := volur(t, "exec "+host+" -- nstat -as"); strings.Contains(counters, "CsumErrors") {
			t.Errorf("%s saw wrong checksums:\n%s", host, counters)
		}
	}
}

func TestAMovedConnectionOutlivesEveryDaemon(t *testing.T) {
	lab := up(t, "fattree:4 --scale 5 --no-avoid --no-supervise")
	from, to := connect(t, openLab(t), "h1", "h16", false)
	s := startStream(t, from, to)
	contains(t, volur(t, "reroute h1 h16 --via core2"), "core2")
	flow := awaitSpares(t)
	for _, daemon := range []string{"hostd", "service"} {
		must(t, syscall.Kill(lab.Daemons[daemon], syscall.SIGKILL))
	}
	s.flows()
	blackHoleOn(t, flow.Hops) // the programs move it by themselves
	s.flows()
	volur(t, "fault add link agg3 core1 --down")
	contains(t, volur(t, "ls"), "broken")
	contains(t, try(t, "flows h1").log, "hostd is not running", "volur restart")

	contains(t, volur(t, "restart"), "service hostd")
	s.flows()
	if now := lastFlow(t); now.WirePort == now.SrcPort || now.Sent < flow.Sent+2000 || now.Role != "client" {
		t.Errorf("got %+v", now)
	}
	if p := decode[prediction](t, volur(t, "predict h1 h16 --json --proto icmp")); p.Version <= 1_000_000 || strings.Contains(volur(t, "paths h5 h1"), "core1") {
		t.Errorf("the host holds version %d, or lacks the change", p.Version)
	}
	contains(t, volur(t, "reroute h1 h16 --via core4"), "core4")
	volur(t, "restart switchd")
	s.flows()
	volur(t, "fault clear")
	eventually(t, "the host has the new switchd's state", func() bool { return strings.Contains(volur(t, "paths h5 h1"), "core1") })
}

func TestNewConnectionsArePlacedEvenTowardsAHostWithoutHostd(t *testing.T) {
	up(t, "fattree:4 --without-hostd h16")
	lab := openLab(t)
	var listener net.Listener
	must(t, lab.Do("h16", func() (err error) { listener, err = net.Listen("tcp", "[::]:80"); return err }))
	defer listener.Close()
	h16, _ := lab.Host("h16")
	exchange := func(addr string) {
		var conn net.Conn
		must(t, lab.Do("h1", func() (err error) { conn, err = net.Dial("tcp", net.JoinHostPort(addr, "80")); return err }))
		accepted, err := listener.Accept()
		must(t, err)
		t.Cleanup(func() { _, _ = conn.Close(), accepted.Close() })
	}
	volur(t, "reroute h1 h16 --new --dport 80 --via core3 --reverse-via core3")
	volur(t, "restart hostd")
	for i := range 20 {
		exchange([]string{h16.IP.String(), h16.IP6.String()}[i%2])
	}
	for _, link := range stats(t).Links {
		if strings.HasPrefix(link.To, "core") && link.To != "core3" {
			t.Errorf("%d frames went into %s", link.Frames, link.To)
		}
	}
	contains(t, volur(t, "reroute h1 h16 --new --dport 80 --json"), `"placements": []`)
	exchange(h16.IP.String())
	if flow := lastFlow(t); flow.WirePort != flow.SrcPort {
		t.Errorf("got %+v", flow)
	} else {
		contains(t, try(t, fmt.Sprint("reroute h1 h16 --sport ", flow.SrcPort)).log, "h16 runs no hostd")
	}
	from, to := connect(t, lab, "h1", "h16", true) // a flow label needs no agreement
	s := startStream(t, from, to)
	blackHoleOn(t, awaitSpares(t).Hops)
	s.flows()
}

func TestAMovedConnectionLearnsThePathMTU(t *testing.T) {
	up(t, writeFile(t, "mtu.yaml", `{version: 1, switches: [l1, l2, wide, narrow], hosts: [a, b],
links: [[a, l1], [b, l2], [l1, wide], [wide, l2], [l1, narrow], {endpoints: [narrow, l2], mtu: 1300}]}`)+" --no-reroute")
	from, to := connect(t, openLab(t), "a", "b", false)
	volur(t, "reroute a b --via narrow --reverse-via wide")
	startStream(t, from, to).flows()
	contains(t, volur(t, "exec a -- ss -ti"), "pmtu:1300")
}

func TestAFullTableFallsBackToPlainECMP(t *testing.T) {
	up(t, "fattree:4 --connections 4")
	for range 3 {
		connect(t, openLab(t), "h1", "h16", false)
	}
	transfer(t, "h1", "h16", false, 1<<20)
	if r := try(t, "flows h1 --json"); decode[hostdReport](t, r.out).Counters["table_full"] == 0 || !strings.Contains(r.log, "--connections") {
		t.Errorf("got %+v", r)
	}
}
