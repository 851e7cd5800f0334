package sockdiag

import (
	"net"
	"net/netip"
	"testing"

	"volur/bpf"
	"volur/hostd/internal/accounting"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/ways"
)

func TestASocketsStateIsReadAsTheKernelLaysItOut(t *testing.T) {
	listener, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	server := netip.MustParseAddrPort(listener.Addr().String())
	conn, err := net.DialTCP("tcp4", nil, net.TCPAddrFromAddrPort(server))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	const requested = 20_000
	if err := conn.SetWriteBuffer(requested); err != nil {
		t.Fatal(err)
	}

	client := netip.MustParseAddrPort(conn.LocalAddr().String())
	connections := []*accounting.Connection{{Endpoint: ways.Endpoint{Tuple: bpf.NewTuple(client, server)}}}
	var got *Socket
	err = Each(&hosts.Host{}, connections, func(_ *accounting.Connection, socket *Socket) { got = socket })
	if err != nil || got == nil {
		t.Fatalf("got %v, %v", got, err)
	}
	// The kernel doubles the size for its overhead, and counts the SYN as a byte.
	if got.SendBuffer != 2*requested || got.Info.Bytes_acked != 1 {
		t.Errorf("got %+v", got)
	}
}

func FuzzAttributes(f *testing.F) {
	f.Add([]byte{5, 0, 9, 0, 1, 0, 0, 0, 8, 0, infoAttribute, 0, 1, 2, 3, 4})
	f.Fuzz(func(t *testing.T, attributes []byte) {
		info := findAttribute(attributes, infoAttribute)
		if socket := parseSocket(attributes); len(info) > 0 && socket.Info.State != info[0] {
			t.Errorf("the state is %d in %x", socket.Info.State, info)
		}
	})
}
