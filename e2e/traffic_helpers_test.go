package e2e

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"volur/testbed"
)

// The address families, for the helpers' argument ipv6.
const (
	overIPv4 = false
	overIPv6 = true
)

// seededBytes returns an endless source of random bytes, which are the same each time.
func seededBytes() *rand.ChaCha8 { return rand.NewChaCha8([32]byte{}) }

// listenOn listens on a host until the test ends.
func listenOn(t testing.TB, lab *testbed.Lab, host, network, address string) (listener net.Listener) {
	t.Helper()
	must(t, lab.Do(host, func() (err error) {
		listener, err = net.Listen(network, address)
		return err
	}))
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// serveEach handles each connection in a goroutine of its own, until the listener is closed.
func serveEach(listener net.Listener, handle func(net.Conn)) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go handle(conn)
	}
}

// dialFrom opens a TCP connection from a host.
func dialFrom(lab *testbed.Lab, host string, dialer net.Dialer, address string) (conn net.Conn, err error) {
	err = lab.Do(host, func() (err error) {
		conn, err = dialer.Dial("tcp", address)
		return err
	})
	return conn, err
}

// port80OfH16 returns the address of port 80 on host h16, in one family.
func port80OfH16(t testing.TB, lab *testbed.Lab, ipv6 bool) string {
	t.Helper()
	return netip.AddrPortFrom(addrOfHost(t, lab, "h16", ipv6), 80).String()
}

func addrOfHost(t testing.TB, lab *testbed.Lab, name string, ipv6 bool) netip.Addr {
	t.Helper()
	host, err := lab.Host(name)
	must(t, err)
	if ipv6 {
		return host.IP6
	}
	return host.IP
}

// connect opens a TCP connection between two hosts. The server's end times out after a minute.
func connect(t testing.TB, lab *testbed.Lab, src, dst string, ipv6 bool) (client, server *net.TCPConn) {
	t.Helper()
	anyPort := netip.AddrPortFrom(addrOfHost(t, lab, dst, ipv6), 0)
	var listener *net.TCPListener
	must(t, lab.Do(dst, func() (err error) {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(anyPort))
		return err
	}))
	defer listener.Close()

	must(t, lab.Do(src, func() (err error) {
		to, _ := listener.Addr().(*net.TCPAddr)
		client, err = net.DialTCP("tcp", nil, to)
		return err
	}))
	server, err := listener.AcceptTCP()
	must(t, err)
	t.Cleanup(func() {
		_ = client.Close()
		_ = server.Close()
	})
	must(t, server.SetDeadline(time.Now().Add(time.Minute)))
	return client, server
}

// transfer sends random bytes over a new TCP connection, and expects the same bytes to arrive.
func transfer(t testing.TB, src, dst string, ipv6 bool, size int) {
	t.Helper()
	client, server := connect(t, openLab(t), src, dst, ipv6)
	transferOver(t, client, server, size)
}

// transferOver is like transfer, for a connection that is open. It closes the client's end.
func transferOver(t testing.TB, client, server net.Conn, size int) {
	t.Helper()
	sent := make([]byte, size)
	_, _ = seededBytes().Read(sent)
	go func() {
		_, _ = client.Write(sent) // The reader sees any failure.
		_ = client.Close()
	}()
	if got, err := io.ReadAll(server); err != nil || !bytes.Equal(got, sent) {
		t.Fatalf("%d of %d bytes arrived, or they differ from those sent: %v", len(got), size, err)
	}
}

// tcpInfo returns the kernel's TCP_INFO for a connection.
func tcpInfo(conn *net.TCPConn) (info *unix.TCPInfo, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	err = raw.Control(func(fd uintptr) {
		info, _ = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
	})
	return info, err
}

// iperfEnd is the "end" section of iperf3's JSON, which has the totals.
type iperfEnd struct {
	// Received is what the receiver counted.
	Received struct {
		Bytes   int64
		Bitrate float64 `json:"bits_per_second"`
	} `json:"sum_received"`
	// Sum is for UDP.
	Sum struct {
		Packets int
		Lost    int `json:"lost_packets"`
	}
}

// iperf runs one iperf3 test from src to dst, with more flags for the client.
func iperf(t testing.TB, src, dst, flags string) iperfEnd {
	t.Helper()
	server := command(t, binary, "exec", dst, "--", "iperf3", "--server", "--one-off")
	must(t, server.Start())
	defer killAndReap(server)
	awaitIperfServer(t, dst)

	output := volur(t, fmt.Sprintf("exec %s -- iperf3 --json --client %s %s", src, dst, flags))
	return decode[struct{ End iperfEnd }](t, output).End
}

func awaitIperfServer(t testing.TB, host string) {
	t.Helper()
	eventually(t, "iperf3 listens", func() bool { return volur(t, "exec "+host+" -- ss -Hltn sport 5201") != "" })
}

// pingTimes returns the round trips from host a to host b in milliseconds, sorted.
func pingTimes(t testing.TB, count int) (times []float64) {
	output := volur(t, fmt.Sprint("exec a -- ping -i0.02 -W10 b -c", count))
	for _, match := range regexp.MustCompile(`time=([\d.]+)`).FindAllStringSubmatch(output, -1) {
		milliseconds, _ := strconv.ParseFloat(match[1], 64)
		times = append(times, milliseconds)
	}
	slices.Sort(times)
	return times
}
