package workload

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// On a connection, each flow is its length in eight bytes and then that many more. The receiver
// answers the last with one byte.
const (
	// Port is where flows go to.
	Port = 7403

	lengthLen = 8
	// A receiver sleeps until this much has come, since a wake-up costs more than a packet.
	wakeBytes = 64 << 10
)

// payload is never written to: the receiver's kernel discards what it is asked to read into it.
var payload = make([]byte, 256<<10)

// send returns once the receiver has the whole flow.
func send(conn *net.TCPConn, bytes int64) error {
	first := min(bytes, int64(len(payload)))
	buffers := net.Buffers{binary.BigEndian.AppendUint64(nil, uint64(bytes)), payload[:first]}
	_, err := buffers.WriteTo(conn)
	for left := bytes - first; left > 0 && err == nil; left -= int64(len(payload)) {
		_, err = conn.Write(payload[:min(left, int64(len(payload)))])
	}
	if err == nil {
		_, err = io.ReadFull(conn, make([]byte, 1))
	}
	return err
}

// receive takes flows until the connection ends, and tells arrived of their bytes.
func receive(conn *net.TCPConn, arrived func(bytes int)) {
	var length [lengthLen]byte
	for err := error(nil); err == nil; {
		_, err = io.ReadFull(conn, length[:])
		if err == nil {
			err = discard(conn, int64(binary.BigEndian.Uint64(length[:])), arrived)
		}
		if err == nil {
			_, err = conn.Write([]byte{1})
		}
	}
}

func discard(conn *net.TCPConn, left int64, arrived func(bytes int)) (err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	mark := int64(1)
	wakeAt := func(fd uintptr, bytes int64) {
		if bytes != mark {
			mark, _ = bytes, unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, int(bytes)) // fails only on a closed socket
		}
	}
	closedErr := raw.Read(func(fd uintptr) (done bool) {
		for left > 0 {
			count, _, recvErr := unix.Recvfrom(int(fd), payload[:min(left, int64(len(payload)))], unix.MSG_TRUNC)
			switch {
			case errors.Is(recvErr, unix.EAGAIN):
				wakeAt(fd, min(left, wakeBytes))
				return false
			case errors.Is(recvErr, unix.EINTR):
			case recvErr != nil || count == 0:
				err = errors.Join(recvErr, io.ErrUnexpectedEOF)
				return true
			default:
				left -= int64(count)
				arrived(count)
			}
		}
		wakeAt(fd, 1)
		return true
	})
	return errors.Join(closedErr, err)
}

// dialWith connects a socket that does not block, and takes it over. The first write waits for the handshake.
func dialWith(fd int, to netip.AddrPort) (*net.TCPConn, error) {
	file := os.NewFile(uintptr(fd), "flow")
	defer file.Close()
	if err := unix.Connect(fd, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}); err != nil && !errors.Is(err, unix.EINPROGRESS) {
		return nil, err
	}
	conn, err := net.FileConn(file)
	if tcp, isTCP := conn.(*net.TCPConn); isTCP {
		return tcp, tcp.SetKeepAlive(false)
	}
	return nil, err
}
