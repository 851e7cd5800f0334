package e2e

import (
	"io"
	"math"
	"net"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"volur/testbed"
)

// upload sends some bytes from h1 over a new connection, and returns its TCP_INFO once both ends have finished.
func upload(lab *testbed.Lab, address string, size int) (*unix.TCPInfo, error) {
	conn, err := dialFrom(lab, "h1", net.Dialer{}, address)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	tcp, _ := conn.(*net.TCPConn)
	if _, err := tcp.Write(make([]byte, size)); err != nil {
		return nil, err
	}

	// The kernel has no counter for FINs, so the test assumes that each is a segment of its own.
	// That holds only if all the data has left first.
	for {
		info, err := tcpInfo(tcp)
		if err != nil {
			return nil, err
		}
		if info.Notsent_bytes == 0 {
			break
		}
		time.Sleep(time.Millisecond)
	}

	if tcp.CloseWrite() == nil {
		if _, err := io.Copy(io.Discard, tcp); err != nil {
			return nil, err
		}
	}
	return tcpInfo(tcp)
}

// uploadSize returns the size of the i-th upload: most are short, and a few are long.
func uploadSize(i int) int {
	if i%250 == 0 {
		return 3 << 20
	}
	return []int{100, 5000, 20_000}[i%3]
}

type packetTotals struct{ sent, retransmitted, segments float64 }

func TestCountsAgreeWithTCPInfoOverTenThousandConnections(t *testing.T) {
	const connections = 10_000
	up(t, "fattree:4 --congestion cubic --no-avoid")
	lab := openLab(t)
	go serveEach(listenOn(t, lab, "h16", "tcp", "[::]:80"), func(conn net.Conn) {
		_, _ = io.Copy(io.Discard, conn)
		_ = conn.Close()
	})
	addresses := []string{port80OfH16(t, lab, overIPv4), port80OfH16(t, lab, overIPv6)}
	volur(t, "fault add switch tor8 --loss 0.5%")

	var mutex sync.Mutex
	var kernel packetTotals
	var uploads errgroup.Group
	uploads.SetLimit(100)
	for i := range connections {
		uploads.Go(func() error {
			info, err := upload(lab, addresses[i%2], uploadSize(i))
			if err != nil {
				return err
			}
			mutex.Lock()
			defer mutex.Unlock()
			kernel.sent += float64(info.Data_segs_out) + 2 // The 2 are the SYN and the FIN.
			kernel.retransmitted += float64(info.Total_retrans)
			kernel.segments += float64(info.Segs_out)
			return nil
		})
	}
	must(t, uploads.Wait())

	flows := reportOfH1(t).Flows
	var hostd packetTotals
	sentByPath := 0.0
	for _, flow := range flows {
		hostd.sent += float64(flow.Sent)
		hostd.retransmitted += float64(flow.Retransmitted)
		hostd.segments += float64(flow.Segments)
		for _, share := range flow.Paths {
			sentByPath += share.Sent
		}
	}

	t.Logf("hostd counted %+v, and the kernel %+v", hostd, kernel)
	differ := func(got, want float64) bool { return math.Abs(got/want-1) > 0.01 }
	if differ(hostd.sent, kernel.sent) ||
		differ(hostd.retransmitted, kernel.retransmitted) ||
		differ(hostd.segments, kernel.segments) {
		t.Error("the counts differ by more than 1%")
	}
	if len(flows) != connections || sentByPath != hostd.sent {
		t.Errorf("hostd has %d connections, and %v packets sent by path", len(flows), sentByPath)
	}
}

func TestAConnectionThatNeverOpensIsCountedAndFreed(t *testing.T) {
	h16 := up(t, "fattree:4").Hosts[15]
	volur(t, "fault add switch tor8 --blackhole")
	_, _ = dialFrom(openLab(t), "h1", net.Dialer{Timeout: 1500 * time.Millisecond}, h16.IP+":80")

	eventually(t, "the connection is closed", func() bool { return lastFlow(t).State == "closed" })
	if flow := lastFlow(t); flow.Sent < 2 || flow.Retransmitted != flow.Sent-1 || len(flow.Hops) != 5 {
		t.Errorf("got %+v", flow)
	}
}
