// Package underlay is the part of tunnels that goes through the kernel: finding the next hop, and
// the messages by which two machines watch and measure the way between them.
package underlay

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"

	"volur/dataplane/packet"
)

// Encapsulation is what tunnels' packets look like.
type Encapsulation string

// The choices.
const (
	GRE Encapsulation = "gre"
	// UDP is GRE in UDP, which passes where GRE is dropped, and which NICs spread over their queues.
	UDP Encapsulation = "udp"
)

// Encapsulations lists them.
var Encapsulations = []Encapsulation{GRE, UDP}

// Overhead is how much larger the underlay's MTU must be than that of a link in a tunnel.
func (e Encapsulation) Overhead() int { return packet.TunnelOverhead(e == UDP) }

// Socket carries messages with the same outer headers as frames have, so that they share their fate.
// No message is fragmented. It needs no GRE in the kernel.
type Socket struct {
	conn          net.PacketConn
	encapsulation Encapsulation
	key           uint32
}

// Listen opens one in the calling thread's namespace, for messages with a key.
func Listen(encapsulation Encapsulation, key uint32) (*Socket, error) {
	network := fmt.Sprintf("ip4:%d", uint8(packet.ProtoGRE))
	address := "0.0.0.0"
	if encapsulation == UDP {
		network, address = "udp4", fmt.Sprint(":", packet.GREPort)
	}
	conn, err := net.ListenPacket(network, address)
	if err != nil {
		return nil, fmt.Errorf("listen for tunnels' messages: %w", err)
	}
	if err := forbidFragments(conn); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return &Socket{conn, encapsulation, key}, nil
}

func forbidFragments(conn net.PacketConn) error {
	socket, _ := conn.(syscall.Conn)
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	controlErr := raw.Control(func(fd uintptr) {
		err = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
	})
	return errors.Join(controlErr, err)
}

// Close ends a Receive that waits.
func (s *Socket) Close() error { return s.conn.Close() }

// Send sends one message.
func (s *Socket) Send(to netip.Addr, message []byte) error {
	var addr net.Addr = &net.IPAddr{IP: to.AsSlice()}
	if s.encapsulation == UDP {
		addr = net.UDPAddrFromAddrPort(netip.AddrPortFrom(to, packet.GREPort))
	}
	_, err := s.conn.WriteTo(append(packet.AppendGRE(nil, packet.TypeControl, s.key), message...), addr)
	return err
}

// Receive calls take for each message until the socket is closed. The message is valid only during the call.
func (s *Socket) Receive(take func(from netip.Addr, message []byte, hasOurKey bool)) {
	for buffer := make([]byte, 1<<16); ; {
		size, sender, err := s.conn.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if length, payloadType, key := packet.ReadGRE(buffer[:size]); err == nil && payloadType == packet.TypeControl {
			take(addrOf(sender), buffer[length:size], key == s.key)
		}
	}
}

func addrOf(sender net.Addr) (addr netip.Addr) {
	switch sender := sender.(type) {
	case *net.IPAddr:
		addr, _ = netip.AddrFromSlice(sender.IP)
	case *net.UDPAddr:
		addr = sender.AddrPort().Addr()
	}
	return addr.Unmap()
}
