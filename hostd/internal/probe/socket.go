package probe

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"

	"volur/hostd/internal/hosts"
	"volur/service/protocol"
	"volur/topo/graph"
)

// sendBuffer has room for the longest burst, so that one which waits in the host's queue holds up no other order.
const sendBuffer = 2 * protocol.MaxProbesPerOrder * graph.MaxMTU

// noSocket stands for the socket of a family that the host lacks.
const noSocket = -1

// rawSockets has a raw socket for each source address that has needed one.
type rawSockets map[netip.Addr]int

// of returns the socket for one of a host's addresses, which it opens if there is none. It may be noSocket.
func (s rawSockets) of(host *hosts.Host, src netip.Addr, hasSeveralLinks bool) (int, error) {
	if socket, isKnown := s[src]; isKnown {
		return socket, nil
	}
	socket := noSocket
	err := host.InNamespace(func() (err error) {
		socket, err = openRaw(src, hasSeveralLinks)
		return err
	})
	lacksFamily := errors.Is(err, unix.EAFNOSUPPORT) || errors.Is(err, unix.EADDRNOTAVAIL)
	if err != nil && !lacksFamily {
		return noSocket, fmt.Errorf("open a raw socket at %s: %w", host.Name, err)
	}
	s[src] = socket
	return socket, nil
}

func (s rawSockets) close() {
	for _, socket := range s {
		if socket != noSocket {
			_ = unix.Close(socket)
		}
	}
}

// openRaw opens a socket that sends whole IP packets. It heeds the interface's MTU, and not a cached path MTU.
func openRaw(src netip.Addr, hasSeveralLinks bool) (int, error) {
	family := unix.AF_INET
	if src.Is6() {
		family = unix.AF_INET6
	}
	socket, err := unix.Socket(family, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
	if err != nil {
		return noSocket, err
	}

	// A container may refuse this, and then a long burst is only cut short.
	_ = unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, sendBuffer)

	if src.Is6() {
		// Binding fails if the host does not have the address.
		err = errors.Join(
			unix.SetsockoptInt(socket, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE),
			unix.Bind(socket, sockaddrOf(src)),
		)
	} else {
		err = unix.SetsockoptInt(socket, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
		if err == nil && hasSeveralLinks {
			// The kernel picks the link by the socket's address, and not by the one in the packet.
			err = unix.Bind(socket, sockaddrOf(src))
		}
	}
	if err != nil {
		_ = unix.Close(socket)
		return noSocket, err
	}
	return socket, nil
}

func sockaddrOf(addr netip.Addr) unix.Sockaddr {
	if addr.Is6() {
		return &unix.SockaddrInet6{Addr: addr.As16()}
	}
	return &unix.SockaddrInet4{Addr: addr.As4()}
}
