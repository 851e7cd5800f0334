package e2e

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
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

	"volur/service/protocol"
	"volur/testbed"
)

// A wayKey is the header fields that tell a connection's ways apart in a capture.
type wayKey struct {
	port  uint16
	label uint32
}

// wayKeyOf returns the key of a frame, if it is TCP. A probe does not count, since it may have a way's port by chance.
func wayKeyOf(frame []byte) (key wayKey, isTCP bool) {
	decoded := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.NoCopy)
	tcp, isTCP := decoded.TransportLayer().(*layers.TCP)
	if !isTCP || tcp.DstPort == protocol.ProbePort {
		return key, false
	}
	key.port = uint16(tcp.SrcPort)
	if ip, isIPv6 := decoded.NetworkLayer().(*layers.IPv6); isIPv6 {
		key.label = ip.FlowLabel
	}
	return key, true
}

// coresByWay has the set of cores at which each way was seen.
type coresByWay map[wayKey]map[string]bool

// watchCores captures what the first pod of the paper's topology sends to each core, until stop is called.
func watchCores(t *testing.T, lab *testbed.Lab) (stop func() coresByWay) {
	ctx, cancel := context.WithCancel(t.Context())
	var mutex sync.Mutex
	seen := coresByWay{}
	record := func(key wayKey, core string) {
		mutex.Lock()
		defer mutex.Unlock()
		if seen[key] == nil {
			seen[key] = map[string]bool{}
		}
		seen[key][core] = true
	}

	var readers sync.WaitGroup
	for i := range 8 {
		agg := fmt.Sprint("agg", i/2+1)
		core := fmt.Sprint("core", i+1)
		r, w := io.Pipe()
		go func() {
			_, err := lab.Capture(ctx, agg, core, w)
			w.CloseWithError(err)
		}()
		capture, err := pcapgo.NewNgReader(r, pcapgo.DefaultNgReaderOptions)
		must(t, err)
		readers.Go(func() {
			for {
				frame, info, err := capture.ReadPacketData()
				if err != nil {
					return
				}
				// The capture's first interface is the direction towards the core.
				if key, isTCP := wayKeyOf(frame); isTCP && info.InterfaceIndex == 0 {
					record(key, core)
				}
			}
		})
	}

	return func() coresByWay {
		cancel()
		readers.Wait()
		return seen
	}
}

// awaitMoreSegments waits until h1's newest connection has sent a few more segments than it had in before.
func awaitMoreSegments(t *testing.T, lab *testbed.Lab, before testbed.Flow) {
	deadline := time.Now().Add(30 * time.Second)
	for now := before; now.Segments < before.Segments+4; time.Sleep(time.Millisecond) {
		flows, err := lab.Flows(t.Context(), "h1")
		if err != nil || time.Now().After(deadline) {
			t.Fatalf("the connection is stuck after its move to %+v: %v", before.Way, err)
		}
		now = flows[len(flows)-1]
	}
}

// forceMoves moves h1's newest connection, which goes to h48, a thousand times, and lets it send after each move.
// It checks with captures that each way crosses the core that was asked for, and no other.
func forceMoves(t *testing.T, lab *testbed.Lab) {
	const moves, maxStalls = 1000, 50
	stopWatching := watchCores(t, lab)
	port := lastFlow(t).SrcPort

	chosenCores := map[wayKey]string{}
	stalls := 0
	for i := 0; i < moves+stalls; i++ {
		core := fmt.Sprint("core", 1+i*3%8)
		reverseCore := fmt.Sprint("core", 1+i*5%8)
		moved, err := lab.Reroute(t.Context(), testbed.Move{
			Src:        "h1",
			Dst:        "h48",
			SrcPort:    port,
			Via:        []string{core},
			ReverseVia: []string{reverseCore},
		})
		must(t, err)
		flow := moved[0]

		if flow.Hops[2].Switch != core || flow.ReverseHops[2].Switch != reverseCore {
			// When the machine pauses for a moment, the connection stalls and takes a backup path.
			stalls++
			if stalls > maxStalls || reportOfH1(t).Counters["moves"] == 0 {
				t.Fatalf("move %d gave %+v", i, flow.Way)
			}
			continue
		}
		chosenCores[wayKey{port: flow.WirePort, label: flow.FlowLabel}] = core
		awaitMoreSegments(t, lab, flow)
	}

	time.Sleep(100 * time.Millisecond)
	seen := stopWatching()
	unseen := 0
	for key, core := range chosenCores {
		if len(seen[key]) == 0 {
			unseen++ // The segments that were waited for may have been sent just before the move.
		} else if len(seen[key]) > 1 || !seen[key][core] {
			t.Errorf("%+v should cross %s and was seen at %v", key, core, seen[key])
		}
	}
	t.Logf("%d ways, of which %d carried nothing", len(chosenCores), unseen)
	if unseen > len(chosenCores)/10 {
		t.Error("more than a tenth of the ways carried nothing")
	}
}

func TestIperfSurvivesAThousandMoves(t *testing.T) {
	for family, flags := range map[string]string{"-4": "--host-ingress tc", "-6": "--host-ingress xdp"} {
		t.Run(family, func(t *testing.T) {
			up(t, "paper --scale 20 "+flags, "iperf3")
			volur(t, "exec h48 -- iperf3 --server --daemon")
			awaitIperfServer(t, "h48")

			var output bytes.Buffer
			client := command(t, binary, "exec", "h1", "--", "iperf3", "-c", "h48", "-t", "110", family)
			client.Stdout, client.Stderr = &output, &output
			must(t, client.Start())
			eventually(t, "iperf3 sends", func() bool {
				flows := reportOfH1(t).Flows // The first is iperf3's control connection.
				return len(flows) == 2 && flows[1].Sent > 100
			})

			forceMoves(t, openLab(t))
			must(t, client.Process.Signal(os.Interrupt))
			_ = client.Wait()
			contains(t, output.String(), "interrupt - the client has terminated")
			checkNoChecksumErrors(t, "h1", "h48")
		})
	}
}

func TestADownloadSurvivesAThousandMoves(t *testing.T) {
	for version, flags := range map[string]string{"4": "--host-ingress xdp", "6": "--host-ingress tc"} {
		t.Run("IPv"+version, func(t *testing.T) {
			up(t, "paper --scale 20 "+flags, "curl")
			lab := openLab(t)

			servedHash := sha256.New()
			var isEnough atomic.Bool
			server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				source := seededBytes()
				for !isEnough.Load() {
					if _, err := io.CopyN(io.MultiWriter(servedHash, w), source, 1<<16); err != nil {
						return
					}
				}
			})}
			defer server.Close()
			listener := listenOn(t, lab, "h48", "tcp"+version, ":80")
			go func() { _ = server.Serve(listener) }()

			receivedHash := sha256.New()
			curl := command(t, binary, strings.Fields("exec h1 -- curl --silent --noproxy * http://h48/ -"+version)...)
			curl.Stdout = receivedHash
			must(t, curl.Start())
			eventually(t, "curl downloads", func() bool {
				flows := reportOfH1(t).Flows
				return len(flows) == 1 && flows[0].Segments > 20
			})

			forceMoves(t, lab)
			isEnough.Store(true)
			must(t, curl.Wait())
			if !bytes.Equal(receivedHash.Sum(nil), servedHash.Sum(nil)) {
				t.Error("curl received other bytes than were served")
			}
			checkNoChecksumErrors(t, "h1", "h48")
			eventually(t, "hostd's maps are empty", func() bool {
				entries := reportOfH1(t).Entries
				return entries["flows"]+entries["plans"]+entries["aliases"] == 0
			})
		})
	}
}

func checkNoChecksumErrors(t *testing.T, hosts ...string) {
	t.Helper()
	for _, host := range hosts {
		// nstat lists only the counters that are not zero.
		if counters := volur(t, "exec "+host+" -- nstat -as"); strings.Contains(counters, "CsumErrors") {
			t.Errorf("%s saw wrong checksums:\n%s", host, counters)
		}
	}
}

func TestAMovedConnectionOutlivesEveryDaemon(t *testing.T) {
	lab := up(t, "fattree:4 --scale 5 --no-avoid --no-supervise")
	s := streamToH16(t, openLab(t), "h1")
	contains(t, volur(t, "reroute h1 h16 --via core2"), "core2")
	before := awaitBackupPaths(t)
	h5CanUseCore1 := func() bool { return strings.Contains(volur(t, "paths h5 h1"), "core1") }

	// Without hostd and the service, the host programs still move the connection off a black hole.
	must(t, syscall.Kill(lab.Daemons["hostd"], syscall.SIGKILL))
	must(t, syscall.Kill(lab.Daemons["service"], syscall.SIGKILL))
	s.awaitProgress()
	blackHoleOn(t, before.Hops)
	s.awaitProgress()
	volur(t, "fault add link agg3 core1 --down")
	contains(t, volur(t, "ls"), "broken")
	contains(t, try(t, "flows h1").log, "hostd is not running", "volur restart")

	// The new daemons know the connection, and the link that went down in the meantime.
	contains(t, volur(t, "restart"), "service hostd")
	s.awaitProgress()
	if now := lastFlow(t); now.WirePort == now.SrcPort || now.Sent < before.Sent+2000 || now.Role != "client" {
		t.Errorf("got %+v", now)
	}
	version := decode[prediction](t, volur(t, "predict h1 h16 --json --proto icmp")).Version
	if version <= 1_000_000 || h5CanUseCore1() {
		t.Errorf("the host holds version %d, or does not know that the link is down", version)
	}
	contains(t, volur(t, "reroute h1 h16 --via core4"), "core4")

	volur(t, "restart switchd")
	s.awaitProgress()
	volur(t, "fault clear")
	eventually(t, "the host has the new switchd's state", h5CanUseCore1)
}

func TestNewConnectionsArePlacedEvenTowardsAHostWithoutHostd(t *testing.T) {
	up(t, "fattree:4 --without-hostd h16")
	lab := openLab(t)
	listener := listenOn(t, lab, "h16", "tcp", "[::]:80")
	openConnection := func(ipv6 bool) {
		client, err := dialFrom(lab, "h1", net.Dialer{}, port80OfH16(t, lab, ipv6))
		must(t, err)
		server, err := listener.Accept()
		must(t, err)
		t.Cleanup(func() {
			_ = client.Close()
			_ = server.Close()
		})
	}

	volur(t, "reroute h1 h16 --new --dport 80 --via core3 --reverse-via core3")
	volur(t, "restart hostd")
	for range 10 {
		openConnection(overIPv4)
		openConnection(overIPv6)
	}
	for _, link := range stats(t).Links {
		if strings.HasPrefix(link.To, "core") && link.To != "core3" {
			t.Errorf("%d frames went into %s", link.Frames, link.To)
		}
	}

	// Once the placement is removed, an IPv4 connection keeps its own port and cannot be moved.
	contains(t, volur(t, "reroute h1 h16 --new --dport 80 --json"), `"placements": []`)
	openConnection(overIPv4)
	flow := lastFlow(t)
	if flow.WirePort != flow.SrcPort {
		t.Errorf("got %+v", flow)
	}
	contains(t, try(t, fmt.Sprint("reroute h1 h16 --sport ", flow.SrcPort)).log, "h16 runs no hostd")

	// An IPv6 connection can still move, because the other end need not agree to a flow label.
	client, server := connect(t, lab, "h1", "h16", overIPv6)
	s := startStream(t, client, server)
	blackHoleOn(t, awaitBackupPaths(t).Hops)
	s.awaitProgress()
}

func TestAMovedConnectionLearnsThePathMTU(t *testing.T) {
	topology := writeFile(t, "mtu.yaml", `
version: 1
switches: [l1, l2, wide, narrow]
hosts: [a, b]
links: [[a, l1], [b, l2], [l1, wide], [wide, l2], [l1, narrow], {endpoints: [narrow, l2], mtu: 1300}]`)
	up(t, topology+" --no-reroute")
	client, server := connect(t, openLab(t), "a", "b", overIPv4)
	volur(t, "reroute a b --via narrow --reverse-via wide")
	startStream(t, client, server).awaitProgress()
	contains(t, volur(t, "exec a -- ss -ti"), "pmtu:1300")
}

func TestAFullMapOfConnectionsFallsBackToPlainECMP(t *testing.T) {
	up(t, "fattree:4 --connections 4")
	for range 3 {
		connect(t, openLab(t), "h1", "h16", overIPv4)
	}
	transfer(t, "h1", "h16", overIPv4, 1<<20)

	r := try(t, "flows h1 --json")
	if decode[hostdReport](t, r.out).Counters["table_full"] == 0 || !strings.Contains(r.log, "--connections") {
		t.Errorf("got %+v", r)
	}
}
