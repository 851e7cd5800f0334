package gc

import (
	"net"
	"net/netip"
	"slices"
	"testing"

	"volur/bpf"
	"volur/hostd/internal/accounting"
	"volur/hostd/internal/hosts"
	"volur/hostd/internal/ways"
)

func connectionBetween(local, remote netip.AddrPort) *accounting.Connection {
	return &accounting.Connection{Endpoint: ways.Endpoint{Tuple: bpf.NewTuple(local, remote)}}
}

func TestOnlyAConnectedSocketCounts(t *testing.T) {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	conn, err := net.Dial("tcp4", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	client := netip.MustParseAddrPort(conn.LocalAddr().String())
	server := netip.MustParseAddrPort(conn.RemoteAddr().String())
	nobody := netip.MustParseAddrPort("127.0.0.1:1")
	connected := connectionBetween(client, server)
	onlyListening := connectionBetween(server, nobody)
	absent := connectionBetween(client, nobody)

	var got []*accounting.Connection
	all := []*accounting.Connection{connected, onlyListening, absent}
	err = findSockets(&hosts.Host{}, all, func(c *accounting.Connection, hasSocket bool) {
		if !hasSocket {
			got = append(got, c)
		}
	})
	if err != nil || !slices.Equal(got, []*accounting.Connection{onlyListening, absent}) {
		t.Errorf("got %v, %v", got, err)
	}
}
