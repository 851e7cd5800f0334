package gc

import (
	"encoding/binary"
	"errors"
	"math"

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

// findSocketless returns the connections for which a host's kernel has no socket. After an error it returns those
// found so far. It asks for each socket by its tuple, since a dump of all would walk a hash table that every
// namespace shares.
func findSocketless(host *hosts.Host, connections []*accounting.Connection) ([]*accounting.Connection, error) {
	var socketless []*accounting.Connection
	err := host.InNamespace(func() error {
		diag, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
		if err != nil {
			return err
		}
		defer unix.Close(diag)

		for _, c := range connections {
			exists, err := hasSocket(diag, c.Endpoint.Tuple, host.Index)
			if err != nil {
				return err
			}
			if !exists {
				socketless = append(socketless, c)
			}
		}
		return nil
	})
	return socketless, err
}

// hasSocket asks the kernel, through the sock_diag socket diag, whether a connection has a socket.
func hasSocket(diag int, tuple bpf.Tuple, ifindex int) (bool, error) {
	if _, err := unix.Write(diag, socketRequest(tuple, ifindex)); err != nil {
		return false, err
	}
	var reply [512]byte
	if _, err := unix.Read(diag, reply[:]); err != nil {
		return false, err
	}

	messageType := binary.NativeEndian.Uint16(reply[4:]) // nlmsghdr.nlmsg_type
	body := reply[unix.NLMSG_HDRLEN:]
	if messageType == unix.NLMSG_ERROR {
		err := unix.Errno(-int32(binary.NativeEndian.Uint32(body)))
		if errors.Is(err, unix.ENOENT) {
			return false, nil
		}
		return false, err
	}

	state := body[1] // inet_diag_msg.idiag_state
	return state != tcpTimeWait && state != tcpListen, nil
}

// socketRequest returns a netlink message that asks for one TCP socket. See sock_diag(7).
func socketRequest(tuple bpf.Tuple, ifindex int) []byte {
	const (
		requestLen = 56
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

	// struct inet_diag_req_v2, with no extensions.
	message = append(message, family, unix.IPPROTO_TCP, 0, 0)
	message = native.AppendUint32(message, allStates)

	// struct inet_diag_sockid, which ends the request.
	message = binary.BigEndian.AppendUint16(message, local.Port())
	message = binary.BigEndian.AppendUint16(message, remote.Port())
	message = append(message, addresses[:]...)
	message = native.AppendUint32(message, uint32(ifindex))
	return native.AppendUint64(message, noCookie)
}
