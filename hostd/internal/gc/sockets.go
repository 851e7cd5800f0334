package hostd

import (
	"encoding/binary"
	"errors"

	"golang.org/x/sys/unix"

	"volur/bpf"
)

// gone returns the connections for which a host's kernel has no socket. It asks for each by its
// tuple, since a list of all would walk a table that every namespace shares.
func (h *host) gone(connections []*connection) (gone []*connection, err error) {
	err = h.enter(func() error {
		diag, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
		if err != nil {
			return err
		}
		defer unix.Close(diag)
		for _, c := range connections {
			if exists, err := hasSocket(diag, c.tuple, h.index); err != nil {
				return err
			} else if !exists {
				gone = append(gone, c)
			}
		}
		return nil
	})
	return gone, err
}

func hasSocket(diag int, tuple bpf.Tuple, ifindex int) (bool, error) {
	const timeWait, listening = 6, 10
	var reply [512]byte
	_, err := unix.Write(diag, socketRequest(tuple, ifindex))
	if err == nil {
		_, err = unix.Read(diag, reply[:])
	}
	body := reply[unix.NLMSG_HDRLEN:]
	if err == nil && binary.NativeEndian.Uint16(reply[4:]) == unix.NLMSG_ERROR {
		err = unix.Errno(-int32(binary.NativeEndian.Uint32(body)))
	}
	if errors.Is(err, unix.ENOENT) {
		return false, nil
	}
	return body[1] != timeWait && body[1] != listening, err
}

// socketRequest is a netlink message with an inet_diag_req_v2, as sock_diag(7) has it.
func socketRequest(tuple bpf.Tuple, ifindex int) []byte {
	const requestLen, allStates, noCookie = 56, 1<<32 - 1, 1<<64 - 1
	native, family := binary.NativeEndian, byte(unix.AF_INET6)
	local, remote := tuple.Ends()
	if local.Addr().Is4() {
		family = unix.AF_INET // which also finds a dual-stack socket
	}
	var addrs [32]byte
	copy(addrs[:], local.Addr().AsSlice())
	copy(addrs[16:], remote.Addr().AsSlice())
	b := native.AppendUint16(native.AppendUint16(native.AppendUint32(nil, unix.NLMSG_HDRLEN+requestLen), unix.SOCK_DIAG_BY_FAMILY), unix.NLM_F_REQUEST)
	b = native.AppendUint32(append(native.AppendUint64(b, 0), family, unix.IPPROTO_TCP, 0, 0), allStates)
	b = append(binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, local.Port()), remote.Port()), addrs[:]...)
	return native.AppendUint64(native.AppendUint32(b, uint32(ifindex)), noCookie)
}
