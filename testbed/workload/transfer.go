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

// A connection carries any number of flows, one after another. Each flow is its length, in eight bytes,
// and then that many bytes of payload. The receiver acknowledges a whole flow with one byte.
const (
	// port is the destination port of every flow.
	port = 7403
	// lengthSize is the number of bytes in a flow's length.
	lengthSize = 8
	// A receiver sleeps until wakeUpBytes have arrived, because a wake-up costs more than a packet does.
	wakeUpBytes = 64 << 10
)

// payload is the buffer of all senders and receivers. It is safe to share, because receivers read with
// MSG_TRUNC, under which the kernel discards the data and writes nothing.
var payload = make([]byte, 256<<10)

// payloadChunk returns as much of payload as is needed for a flow that has a number of bytes left.
func payloadChunk(left int64) []byte { return payload[:min(left, int64(len(payload)))] }

// sendFlow sends one flow, and returns once the receiver has acknowledged all of it.
func sendFlow(conn *net.TCPConn, bytes int64) error {
	// The length and the first chunk go in one write, so that they can share a packet.
	chunk := payloadChunk(bytes)
	buffers := net.Buffers{binary.BigEndian.AppendUint64(nil, uint64(bytes)), chunk}
	if _, err := buffers.WriteTo(conn); err != nil {
		return err
	}
	for left := bytes - int64(len(chunk)); left > 0; left -= int64(len(chunk)) {
		chunk = payloadChunk(left)
		if _, err := conn.Write(chunk); err != nil {
			return err
		}
	}

	acknowledgement := make([]byte, 1)
	_, err := io.ReadFull(conn, acknowledgement)
	return err
}

// receiveFlows receives flows until the connection ends. It calls onReceive as their payload arrives.
func receiveFlows(conn *net.TCPConn, onReceive func(bytes int)) {
	var length [lengthSize]byte
	for {
		if _, err := io.ReadFull(conn, length[:]); err != nil {
			return
		}
		if err := discard(conn, int64(binary.BigEndian.Uint64(length[:])), onReceive); err != nil {
			return
		}
		if _, err := conn.Write([]byte{1}); err != nil {
			return
		}
	}
}

// discard reads the next left bytes of a connection without copying them.
func discard(conn *net.TCPConn, left int64, onReceive func(bytes int)) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}

	// The socket's low-water mark is how many bytes must have arrived before the kernel wakes the reader.
	lowWater := int64(1)
	setLowWater := func(fd uintptr, bytes int64) {
		if bytes != lowWater {
			lowWater = bytes
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, int(bytes)) // fails only once closed
		}
	}

	var readErr error
	closedErr := raw.Read(func(fd uintptr) (done bool) {
		for left > 0 {
			count, _, err := unix.Recvfrom(int(fd), payloadChunk(left), unix.MSG_TRUNC)
			switch {
			case errors.Is(err, unix.EAGAIN):
				setLowWater(fd, min(left, wakeUpBytes))
				return false
			case errors.Is(err, unix.EINTR):
				continue
			case err != nil || count == 0:
				readErr = errors.Join(err, io.ErrUnexpectedEOF)
				return true
			}
			left -= int64(count)
			onReceive(count)
		}
		setLowWater(fd, 1)
		return true
	})
	return errors.Join(closedErr, readErr)
}

// connectSocket starts to connect a non-blocking socket, and takes ownership of fd. It does not wait for
// the handshake: the first write does.
func connectSocket(fd int, to netip.AddrPort) (*net.TCPConn, error) {
	file := os.NewFile(uintptr(fd), "flow")
	defer file.Close()

	err := unix.Connect(fd, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())})
	if err != nil && !errors.Is(err, unix.EINPROGRESS) {
		return nil, err
	}
	conn, err := net.FileConn(file)
	if tcp, isTCP := conn.(*net.TCPConn); isTCP {
		return tcp, tcp.SetKeepAlive(false)
	}
	return nil, err
}
