package e2e

import (
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const offloadedTiny = tiny + " --host-port offload"

func TestHostsSeeBurstsAndLinksSeeSegments(t *testing.T) {
	up(t, offloadedTiny+" --rate 10Gbit --congestion cubic", "tcpdump")
	for _, ipv6 := range []bool{overIPv4, overIPv6} {
		volur(t, "stats --reset")
		sent := captureABurst(t, "a", "out")
		received := captureABurst(t, "b", "in")

		const size = 20 << 20
		transfer(t, "a", "b", ipv6, size)
		sent()
		received()
		if frames, _, _ := statsOfHostA(t); frames < size/1460 {
			t.Errorf("%d bytes crossed the link in %d frames", size, frames)
		}
	}
}

// captureABurst starts the user's tcpdump in a host. The function that it returns waits until tcpdump has seen a packet
// that is longer than the MTU.
func captureABurst(t *testing.T, host, direction string) (await func()) {
	folder := t.TempDir()
	line := "exec tcpdump -Z root -i eth0 -Q " + direction + " -c 1 -w out.pcap greater 3000 2>log"
	cmd := command(t, binary, "exec", host, "--", "sh", "-c", "cd "+folder+" && : >log && "+line)
	must(t, cmd.Start())
	eventually(t, "tcpdump listens", func() bool {
		return strings.Contains(tryScript(t, "cat "+filepath.Join(folder, "log")).out, "listening")
	})
	return func() { must(t, cmd.Wait()) }
}

func TestUDPSegmentationGivesWholeDatagrams(t *testing.T) {
	up(t, offloadedTiny)
	lab := openLab(t)
	const datagrams, size = 40, 1200
	for _, ipv6 := range []bool{overIPv4, overIPv6} {
		to := &net.UDPAddr{IP: addrOfHost(t, lab, "b", ipv6).AsSlice(), Port: 4433}
		var sender, receiver *net.UDPConn
		must(t, lab.Do("b", func() (err error) {
			receiver, err = net.ListenUDP("udp", to)
			return err
		}))
		must(t, lab.Do("a", func() (err error) {
			sender, err = net.DialUDP("udp", nil, to)
			return err
		}))
		raw, err := sender.SyscallConn()
		must(t, err)
		must(t, raw.Control(func(fd uintptr) {
			must(t, unix.SetsockoptInt(int(fd), unix.SOL_UDP, unix.UDP_SEGMENT, size))
		}))

		burst := make([]byte, datagrams*size)
		_, _ = seededBytes().Read(burst)
		_, err = sender.Write(burst)
		must(t, err)

		must(t, receiver.SetDeadline(time.Now().Add(time.Minute)))
		got := make([]byte, 2*size)
		for i := range datagrams {
			length, err := receiver.Read(got)
			if err != nil || string(got[:length]) != string(burst[i*size:][:size]) {
				t.Fatalf("datagram %d has %d bytes, or the wrong ones: %v", i, length, err)
			}
		}
		must(t, sender.Close())
		must(t, receiver.Close())
	}
}
