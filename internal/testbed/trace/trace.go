// Package trace finds the path that a UDP header really takes, as traceroute does, with ports held fixed.
package trace

import (
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

const (
	mostHops   = 64
	answerWait = time.Second
)

// UDP returns the addresses of the switches between src and dst, where nothing may listen.
// It works in the calling thread's namespace, on IPv4.
func UDP(src, dst netip.AddrPort) ([]netip.Addr, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	err = errors.Join(unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_RECVERR, 1), unix.Bind(fd, sockaddr(src)), unix.Connect(fd, sockaddr(dst)))
	if err != nil {
		return nil, fmt.Errorf("open a socket to trace from %v: %w", src, err)
	}
	var hops []netip.Addr
	for len(hops) < mostHops {
		from, expired, err := probe(fd, len(hops)+1)
		switch {
		case err != nil:
			return hops, err
		case from == dst.Addr():
			return hops, nil
		case !expired:
			return hops, fmt.Errorf("%v has no route", from)
		}
		hops = append(hops, from)
	}
	return hops, fmt.Errorf("no end after %d hops", mostHops)
}

func sockaddr(a netip.AddrPort) unix.Sockaddr {
	return &unix.SockaddrInet4{Port: int(a.Port()), Addr: a.Addr().As4()}
}

// probe sends one packet and returns who complained, and whether about its TTL.
func probe(fd, ttl int) (from netip.Addr, expired bool, err error) {
	const typeOffset, offenderOffset, timeExceeded = 5, 16 + 4, 11 // in sock_extended_err and the sockaddr_in after it
	if err := unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TTL, ttl); err != nil {
		return from, false, err
	}
	if _, err := unix.Write(fd, []byte("volur")); err != nil {
		return from, false, err
	}
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		_, err = unix.Poll([]unix.PollFd{{Fd: int32(fd)}}, int(answerWait.Milliseconds()))
	}
	ancillary := make([]byte, 256)
	_, length, _, _, err := unix.Recvmsg(fd, make([]byte, 64), ancillary, unix.MSG_ERRQUEUE|unix.MSG_DONTWAIT)
	if err != nil {
		return from, false, fmt.Errorf("no answer from hop %d", ttl)
	}
	messages, err := unix.ParseSocketControlMessage(ancillary[:length])
	if err != nil || len(messages) == 0 || len(messages[0].Data) < offenderOffset+4 {
		return from, false, fmt.Errorf("the answer from hop %d names no sender", ttl)
	}
	report := messages[0].Data
	return netip.AddrFrom4([4]byte(report[offenderOffset:])), report[typeOffset] == timeExceeded, nil
}
