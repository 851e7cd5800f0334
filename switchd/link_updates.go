package switchd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// ownNamespace is the namespaceID of an interface in the namespace that is subscribed to.
const ownNamespace = unix.NETNSA_NSID_NOT_ASSIGNED

// A linkUpdate is the new state of an interface, or the news that its root qdisc was replaced.
type linkUpdate struct {
	// link is nil in the second case, where qdiscOf is the interface's index.
	link        netlink.Link
	qdiscOf     int
	namespaceID int
	isDeleted   bool
}

// linkUpdates is a subscription to the changes of interfaces in one namespace, and in all that have an ID there.
// So one socket serves any number of hosts. Package netlink does not tell which namespace an update is from.
type linkUpdates struct {
	socket *os.File
	buffer []byte
}

// subscribeToLinks subscribes in the calling thread's namespace.
func subscribeToLinks() (*linkUpdates, error) {
	const (
		socketBuffer   = 4 << 20
		largestMessage = 64 << 10
	)
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer) // An overflow is only a delay.
	// A switchd that lacks the capability for this cannot enter hosts' namespaces either, and so has none to follow.
	_ = unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_LISTEN_ALL_NSID, 1)
	groups := &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK | unix.RTMGRP_TC}
	if err := unix.Bind(fd, groups); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return &linkUpdates{socket: os.NewFile(uintptr(fd), "netlink"), buffer: make([]byte, largestMessage)}, nil
}

// close ends the subscription, and makes a call of next fail.
func (u *linkUpdates) close() { _ = u.socket.Close() }

// next waits for updates. After an error, some may have been missed.
func (u *linkUpdates) next() (updates []linkUpdate, err error) {
	data, namespaceID, err := u.receive()
	if err != nil {
		return nil, err
	}
	messages, err := syscall.ParseNetlinkMessage(data)
	if err != nil {
		return nil, err
	}
	for _, message := range messages {
		switch kind := message.Header.Type; kind {
		case unix.RTM_NEWQDISC, unix.RTM_DELQDISC:
			if qdisc := nl.DeserializeTcMsg(message.Data); qdisc.Parent == netlink.HANDLE_ROOT {
				updates = append(updates, linkUpdate{qdiscOf: int(qdisc.Ifindex), namespaceID: namespaceID})
			}
		case unix.RTM_NEWLINK, unix.RTM_DELLINK:
			if nl.DeserializeIfInfomsg(message.Data).Family != unix.AF_UNSPEC {
				continue // A bridge tells of its ports in messages of its own family.
			}
			link, err := netlink.LinkDeserialize(nil, message.Data)
			if err != nil {
				return nil, err
			}
			isDeleted := kind == unix.RTM_DELLINK
			updates = append(updates, linkUpdate{link: link, namespaceID: namespaceID, isDeleted: isDeleted})
		}
	}
	return updates, nil
}

func (u *linkUpdates) receive() (data []byte, namespaceID int, err error) {
	const idSize = 4
	conn, err := u.socket.SyscallConn()
	if err != nil {
		return nil, 0, err
	}
	control := make([]byte, unix.CmsgSpace(idSize))
	var length, controlLength int
	waitErr := conn.Read(func(fd uintptr) bool {
		length, controlLength, _, _, err = unix.Recvmsg(int(fd), u.buffer, control, 0)
		return !errors.Is(err, unix.EAGAIN)
	})
	if errors.Is(err, unix.ENOBUFS) {
		u.discardQueued(conn)
	}
	if err := errors.Join(waitErr, err); err != nil {
		return nil, 0, err
	}

	if controlLength == 0 {
		return u.buffer[:length], ownNamespace, nil
	}
	return u.buffer[:length], int(binary.NativeEndian.Uint32(control[unix.CmsgLen(0):])), nil
}

// discardQueued drops the updates from before an overflow. They are older than what the caller will now look up.
func (u *linkUpdates) discardQueued(conn syscall.RawConn) {
	_ = conn.Control(func(fd uintptr) { // It fails only once the socket is closed.
		for {
			if _, err := unix.Read(int(fd), u.buffer); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return
			}
		}
	})
}

// namespaceID returns the ID that a namespace has in a handle's own, and first gives it one if it has none.
func namespaceID(handle *netlink.Handle, path string) (int, error) {
	namespace, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer namespace.Close()

	const anyID = -1
	fd := int(namespace.Fd())
	if err := handle.SetNetNsIdByFd(fd, anyID); err != nil && !errors.Is(err, unix.EEXIST) {
		return 0, fmt.Errorf("give %s an ID: %w", path, err)
	}
	return handle.GetNetNsIdByFd(fd)
}
