package e2e

import (
	"io"
	"math"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"volur/internal/testkit/sandbox"
	"volur/testbed"
)

func tcpInfo(conn *net.TCPConn) (info *unix.TCPInfo, err error) {
	raw, err := conn.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { info, _ = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO) })
	}
	return info, err
}

// upload sends that many bytes, and returns TCP_INFO once both ends have finished.
func upload(lab *testbed.Lab, address string, size int) (*unix.TCPInfo, error) {
	var conn net.Conn
	if err := lab.Do("h1", func() (err error) { conn, err = net.Dial("tcp", address); return err }); err != nil {
		return nil, err
	}
	defer conn.Close()
	tcp, _ := conn.(*net.TCPConn)
	_, err := tcp.Write(make([]byte, size))
	// The kernel does not count FINs, so each must be a segment of its own to be counted here.
	for info, _ := tcpInfo(tcp); err == nil && info.Notsent_bytes > 0; info, err = tcpInfo(tcp) {
		time.Sleep(time.Millisecond)
	}
	if err == nil && tcp.CloseWrite() == nil {
		_, err = io.Copy(io.Discard, tcp)
	}
	if err != nil {
		return nil, err
	}
	return tcpInfo(tcp)
}

func TestCountsAgreeWithTCPInfoOverTenThousandConnections(t *testing.T) {
	const connections = 10_000
	up(t, "fattree:4 --congestion cubic --no-avoid")
	lab := openLab(t)
	h16, _ := lab.Host("h16")
	var listener net.Listener
	must(t, lab.Do("h16", func() (err error) { listener, err = net.Listen("tcp", "[::]:80"); return err }))
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() { _, _ = io.Copy(io.Discard, conn); _ = conn.Close() }()
		}
	}()
	volur(t, "fault add switch tor8 --loss 0.5%")
	var mutex sync.Mutex
	var kernel, ours [3]float64 // sent, retransmitted, segments
	var group errgroup.Group
	group.SetLimit(100)
	for i := range connections {
		group.Go(func() error {
			size := []int{100, 5000, 20_000}[i%3]
			if i%250 == 0 {
				size = 3 << 20
			}
			info, err := upload(lab, net.JoinHostPort([]string{h16.IP.String(), h16.IP6.String()}[i%2], "80"), size)
			if err == nil {
				mutex.Lock()
				defer mutex.Unlock()
				kernel[0] += float64(info.Data_segs_out) + 2 // SYN and FIN
				kernel[1] += float64(info.Total_retrans)
				kernel[2] += float64(info.Segs_out)
			}
			return err
		})
	}
	must(t, group.Wait())
	report, byPath := reportOfH1(t), 0.0
	for _, flow := range report.Flows {
		ours[0], ours[1], ours[2] = ours[0]+float64(flow.Sent), ours[1]+float64(flow.Retransmitted), ours[2]+float64(flow.Segments)
		for _, share := range flow.Paths {
			byPath += share.Sent
		}
	}
	t.Logf("sent, retransmitted and segments: %v by hostd, %v by the kernel", ours, kernel)
	for i := range kernel {
		if math.Abs(ours[i]/kernel[i]-1) > 0.01 || len(report.Flows) != connections || byPath != ours[0] {
			t.Errorf("%d connections, with %v sent by path", len(report.Flows), byPath)
		}
	}
}

func TestAConnectionThatNeverOpensIsCountedAndFreed(t *testing.T) {
	lab := up(t, "fattree:4")
	volur(t, "fault add switch tor8 --blackhole")
	_ = openLab(t).Do("h1", func() error {
		_, err := net.DialTimeout("tcp", lab.Hosts[15].IP+":80", 1500*time.Millisecond)
		return err
	})
	eventually(t, "it is closed", func() bool { return lastFlow(t).State == "closed" })
	if flow := lastFlow(t); flow.Sent < 2 || flow.Retransmitted != flow.Sent-1 || len(flow.Hops) != 5 {
		t.Errorf("got %+v", flow)
	}
}

// bottleneck runs a flow through a link of 100 Mbit/s that marks at 30 KB, and returns that link's counters once it has settled.
func bottleneck(t testing.TB, congestion string, bytes int64) (link testbed.LinkStats, goodput float64) {
	up(t, tiny+" --rate 1Gbit --congestion "+congestion)
	volur(t, "link set s1 s2 --rate 100Mbit --ecn 30KB")
	from, to := connect(t, openLab(t), "a", "b", false)
	s := startStream(t, from, to)
	s.flows()
	contains(t, volur(t, "exec a -- ss -ti"), " "+congestion+" ")
	volur(t, "stats --reset")
	began, before := time.Now(), s.received.Load()
	eventually(t, "the flow has run", func() bool { return s.received.Load() > before+bytes })
	goodput = 8 * float64(s.received.Load()-before) / time.Since(began).Seconds()
	for _, link = range stats(t).Links {
		if link.From == "s1" && link.To == "s2" {
			break
		}
	}
	return link, goodput
}

func TestDCTCPKeepsTheQueueShortWhereCubicFillsIt(t *testing.T) {
	sandbox.Require(t)
	t.Run("dctcp", func(t *testing.T) {
		if link, _ := bottleneck(t, "dctcp", 30<<20); link.ECNMarked == 0 || len(link.Drops) > 0 || link.LongestQueueBytes > 128_000 {
			t.Errorf("got %+v", link)
		}
		contains(t, volur(t, "exec a -- cat /proc/sys/net/ipv4/tcp_available_congestion_control"), "dctcp")
	})
	t.Run("cubic", func(t *testing.T) {
		if link, _ := bottleneck(t, "cubic", 40<<20); link.Drops["queue_full"] == 0 || link.LongestQueueBytes < 250_000 {
			t.Errorf("got %+v", link)
		}
	})
	if r := try(t, "up paper --congestion dtcp"); r.status != 2 || !strings.Contains(r.log, `did you mean "dctcp"`) {
		t.Errorf("got %+v", r)
	}
}

// BenchmarkBottleneck gives the goodput, longest queue and drops of each congestion control.
func BenchmarkBottleneck(b *testing.B) {
	for _, congestion := range []string{"dctcp", "cubic"} {
		b.Run(congestion, func(b *testing.B) {
			link, goodput := bottleneck(b, congestion, 60<<20)
			b.ReportMetric(goodput/1e6, "Mbit/s")
			b.ReportMetric(float64(link.LongestQueueBytes)/1000, "KB-longest-queue")
			b.ReportMetric(float64(link.Drops["queue_full"]), "drops")
		})
	}
}
