package attachment

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// A subscription tells when interfaces, qdiscs or filters have changed in one namespace.
//
// It does not read what has changed. Package netlink's subscriptions do, and need 64 KB for each host to do so.
type subscription struct {
	socket *os.File
}

// subscribe subscribes in the calling thread's namespace.
func subscribe() (*subscription, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("watch the interface: %w", err)
	}
	groups := &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK | unix.RTMGRP_TC}
	if err := unix.Bind(fd, groups); err != nil {
		return nil, errors.Join(fmt.Errorf("watch the interface: %w", err), unix.Close(fd))
	}
	return &subscription{socket: os.NewFile(uintptr(fd), "netlink")}, nil
}

// wait returns true after one or more changes, and false once the subscription is closed.
func (s *subscription) wait() bool {
	conn, err := s.socket.SyscallConn()
	return err == nil && conn.Read(drain) == nil
}

// discard forgets the changes so far.
func (s *subscription) discard() {
	if conn, err := s.socket.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { drain(fd) }) // It fails only once the socket is closed.
	}
}

// drain empties a socket, and reports whether it had any message. Messages that overflowed count too.
func drain(fd uintptr) (hadMessage bool) {
	var start [1]byte
	for {
		if _, err := unix.Read(int(fd), start[:]); err != nil && !errors.Is(err, unix.ENOBUFS) {
			return hadMessage
		}
		hadMessage = true
	}
}

func (s *subscription) close() { _ = s.socket.Close() } // It may be closed twice.
