// Package sockdiag asks a host's kernel about its TCP sockets. See sock_diag(7).
package sockdiag

import (
	"encoding/binary"
	"errors"
	"math"
	"unsafe"

	"golang.org/x/sys/unix"

	"volur/bpf"
	"volur/hostd/internal/accounting"
	"volur/hostd/internal/hosts"
)

// Two of the kernel's TCP states. A socket in either of them carries no connection.
const (
	tcpTimeWait = 6
	tcpListen   = 10
)

const (
	// diagMessageLen is the size of struct inet_diag_msg, which the attributes of a reply follow.
	diagMessageLen = 72
	// infoAttribute is INET_DIAG_INFO, the attribute that holds a struct tcp_info.
	infoAttribute = 2
	// memoryAttribute is INET_DIAG_SKMEMINFO, the attribute that holds the socket's counters of memory.
	memoryAttribute = 7
	maxReplyLen     = 4096
)

// A Socket is the kernel's state for one end of a connection. What the kernel does not tell is zero.
type Socket struct {
	Info unix.TCPInfo
	// SendBuffer is the size of the send buffer in bytes, which also has to hold the kernel's overhead.
	SendBuffer uint32
}

// Each calls visit with the socket of each connection of a host, or with nil if the connection has none.
// It stops at the first error. It asks for each socket by its tuple, since a dump of all would walk a hash table that
// every namespace shares.
func Each(host *hosts.Host, connections []*accounting.Connection, visit func(*accounting.Connection, *Socket)) error {
	return host.InNamespace(func() error {
		diag, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
		if err != nil {
			return err
		}
		defer unix.Close(diag)

		for _, c := range connections {
			socket, err := lookUp(diag, c.Endpoint.Tuple, host.Index)
			if err != nil {
				return err
			}
			visit(c, socket)
		}
		return nil
	})
}

// lookUp asks for a connection's socket through the sock_diag socket diag. It returns nil if there is none.
func lookUp(diag int, tuple bpf.Tuple, ifindex int) (*Socket, error) {
	if _, err := unix.Write(diag, socketRequest(tuple, ifindex)); err != nil {
		return nil, err
	}
	var reply [maxReplyLen]byte
	length, err := unix.Read(diag, reply[:])
	if err != nil {
		return nil, err
	}

	messageType := binary.NativeEndian.Uint16(reply[4:]) // nlmsghdr.nlmsg_type
	body := reply[unix.NLMSG_HDRLEN:length]
	if messageType == unix.NLMSG_ERROR {
		err := unix.Errno(-int32(binary.NativeEndian.Uint32(body)))
		if errors.Is(err, unix.ENOENT) {
			return nil, nil
		}
		return nil, err
	}

	state := body[1] // inet_diag_msg.idiag_state
	if state == tcpTimeWait || state == tcpListen {
		return nil, nil
	}
	return parseSocket(body[diagMessageLen:]), nil
}

func parseSocket(attributes []byte) *Socket {
	var socket Socket
	memory := findAttribute(attributes, memoryAttribute)
	if len(memory) >= 4*(unix.SK_MEMINFO_SNDBUF+1) {
		socket.SendBuffer = binary.NativeEndian.Uint32(memory[4*unix.SK_MEMINFO_SNDBUF:])
	}

	// An older kernel has a shorter TCP_INFO, and a socket in its handshake has none.
	// It is copied as memory, because package binary would skip the struct's padding.
	info := (*[unsafe.Sizeof(socket.Info)]byte)(unsafe.Pointer(&socket.Info))
	copy(info[:], findAttribute(attributes, infoAttribute))
	return &socket
}

// findAttribute returns the value of the netlink attribute of a type, or nil.
func findAttribute(attributes []byte, wanted uint16) []byte {
	for len(attributes) >= unix.NLA_HDRLEN {
		length := int(binary.NativeEndian.Uint16(attributes))
		if length < unix.NLA_HDRLEN || length > len(attributes) {
			return nil
		}
		if binary.NativeEndian.Uint16(attributes[2:]) == wanted {
			return attributes[unix.NLA_HDRLEN:length]
		}
		aligned := (length + unix.NLA_ALIGNTO - 1) &^ (unix.NLA_ALIGNTO - 1)
		attributes = attributes[min(aligned, len(attributes)):]
	}
	return nil
}

// socketRequest returns a netlink message that asks for one TCP socket.
func socketRequest(tuple bpf.Tuple, ifindex int) []byte {
	const (
		requestLen = 56
		extensions = 1<<(infoAttribute-1) | 1<<(memoryAttribute-1)
		allStates  = math.MaxUint32
		noCookie   = math.MaxUint64
	)
	native := binary.NativeEndian

	local, remote := tuple.Ends()
	family := byte(unix.AF_INET6)
	if local.Addr().Is4() {
		family = unix.AF_INET // This also finds a dual-stack socket.
	}
	var addresses [32]byte
	copy(addresses[:], local.Addr().AsSlice())
	copy(addresses[16:], remote.Addr().AsSlice())

	// struct nlmsghdr, with no sequence number and no port ID.
	message := native.AppendUint32(nil, unix.NLMSG_HDRLEN+requestLen)
	message = native.AppendUint16(message, unix.SOCK_DIAG_BY_FAMILY)
	message = native.AppendUint16(message, unix.NLM_F_REQUEST)
	message = native.AppendUint64(message, 0)

	// struct inet_diag_req_v2.
	message = append(message, family, unix.IPPROTO_TCP, extensions, 0)
	message = native.AppendUint32(message, allStates)

	// struct inet_diag_sockid, which ends the request.
	message = binary.BigEndian.AppendUint16(message, local.Port())
	message = binary.BigEndian.AppendUint16(message, remote.Port())
	message = append(message, addresses[:]...)
	message = native.AppendUint32(message, uint32(ifindex))
	return native.AppendUint64(message, noCookie)
}
