// Package underlay deals with the network that carries tunnels between machines. It finds next hops, and has the
// messages by which two machines check that they reach each other, and with what MTU.
//
// This package is not part of Volur's public API, and may change in any release.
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

// Encapsulation is the format of a tunnel's packets.
type Encapsulation string

// The encapsulations.
const (
	// GRE is Ethernet in GRE, directly over IPv4.
	GRE Encapsulation = "gre"
	// UDP is GRE in UDP, which passes where GRE is dropped, and which NICs spread over their queues.
	UDP Encapsulation = "udp"
)

// Encapsulations lists the values of Encapsulation.
var Encapsulations = []Encapsulation{GRE, UDP}

// Overhead is how much larger the underlay's MTU must be than the MTU of a link in a tunnel.
func (e Encapsulation) Overhead() int { return packet.TunnelOverhead(e == UDP) }

// Socket sends and receives messages between machines. A message has the same outer headers as a tunnelled frame, so
// the underlay treats both alike. No message is fragmented. The kernel needs no GRE module.
type Socket struct {
	conn          net.PacketConn
	encapsulation Encapsulation
	key           uint32
}

// Listen opens a Socket in the calling thread's network namespace. Its messages carry the given GRE key.
func Listen(encapsulation Encapsulation, key uint32) (*Socket, error) {
	network := fmt.Sprintf("ip4:%d", uint8(packet.ProtoGRE))
	address := "0.0.0.0"
	if encapsulation == UDP {
		network = "udp4"
		address = fmt.Sprint(":", packet.GREPort)
	}

	conn, err := net.ListenPacket(network, address)
	if err != nil {
		return nil, fmt.Errorf("listen for tunnels' messages: %w", err)
	}
	if err := forbidFragments(conn); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return &Socket{conn: conn, encapsulation: encapsulation, key: key}, nil
}

// forbidFragments sets the Don't Fragment bit on all packets, and makes the socket ignore the path MTU.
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

// Close closes the socket, which makes Receive return.
func (s *Socket) Close() error { return s.conn.Close() }

// Send sends one message to another machine.
func (s *Socket) Send(to netip.Addr, message []byte) error {
	var addr net.Addr = &net.IPAddr{IP: to.AsSlice()}
	if s.encapsulation == UDP {
		addr = net.UDPAddrFromAddrPort(netip.AddrPortFrom(to, packet.GREPort))
	}
	header := packet.AppendGRE(nil, packet.TypeControl, s.key)
	_, err := s.conn.WriteTo(append(header, message...), addr)
	return err
}

// Receive calls handle for each message until the socket is closed. The message is valid only during the call.
func (s *Socket) Receive(handle func(from netip.Addr, message []byte, hasOurKey bool)) {
	buffer := make([]byte, 1<<16)
	for {
		size, sender, err := s.conn.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		headerLen, payloadType, key := packet.ReadGRE(buffer[:size])
		if err == nil && payloadType == packet.TypeControl {
			handle(addrOf(sender), buffer[headerLen:size], key == s.key)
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
