package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"volur/internal/machine/netns"
	"volur/testbed"
)

// The hosts of fattree:4 that have habits. The clients and the servers are in different pods.
var (
	untidyClients = []string{"h1", "h2", "h3", "h4"}
	untidyServers = []string{"h13", "h14", "h15", "h16"}
	// firewalledHosts drop all that conntrack does not expect.
	firewalledHosts = []string{"h2", "h3", "h14", "h16"}
	// bouncingHosts set their link down and up. Linux then forgets what it has masqueraded, so they use plain SNAT.
	bouncingHosts = []string{"h3", "h4", "h15", "h16"}
)

const conversationPort = 7000

// untidyHostScript gives a host an inner namespace as Docker would, and NAT to it, from it and to another port.
// Its arguments are that namespace and the rule for its packets.
const untidyHostScript = `
ip link add inner type veth peer eth0 netns %[1]s
ip address add 172.17.0.1/24 dev inner
ip link set inner up
ip -n %[1]s address add 172.17.0.2/24 dev eth0
ip -n %[1]s link set eth0 up
ip -n %[1]s route add default via 172.17.0.1
sysctl -qw net.ipv4.ip_forward=1
nft 'table inet nat {
	chain pre {
		type nat hook prerouting priority -100
		iifname eth0 tcp dport 8080 redirect to :7000
		iifname eth0 tcp dport 9090 dnat ip to 172.17.0.2:7000
	}
	chain post {
		type nat hook postrouting priority 100
		ip saddr 172.17.0.2 %[2]s
	}
}'
`

const firewallScript = `nft 'table inet firewall {
	chain pre {
		type filter hook prerouting priority -150
		ct state invalid meta l4proto tcp drop
		ct state new tcp flags & syn == 0 drop
	}
}'`

// An approach is how a client reaches a server's echo service.
type approach struct {
	name string
	port uint16
	ipv6 bool
	// isFromInner is true if the client's socket is in its inner namespace.
	isFromInner bool
	// address is the server's, unless that is its address in the topology.
	address netip.Addr
}

var approaches = []approach{
	{name: "plain", port: conversationPort},
	{name: "IPv6", port: conversationPort, ipv6: true},
	{name: "redirected", port: 8080},
	{name: "redirected IPv6", port: 8080, ipv6: true},
	{name: "DNAT", port: 9090},
	{name: "masqueraded", port: conversationPort, isFromInner: true},
	{name: "masqueraded DNAT", port: 9090, isFromInner: true},
}

// A pace is how much a client sends at once, and how long it rests after the echo.
type pace struct {
	size int
	rest time.Duration
}

var (
	busyPace = pace{size: 6000, rest: 10 * time.Millisecond}
	// idlePace leaves hostd the time to free a connection's entries, if it takes that to have ended.
	idlePace = pace{size: 1, rest: 4 * time.Second}
	paces    = []pace{{size: 100, rest: 50 * time.Millisecond}, {size: 20000, rest: 200 * time.Millisecond}, idlePace}
)

// An untidyLab is a lab whose hosts have NAT and firewalls. One goroutine at a time may call its methods.
type untidyLab struct {
	t     *testing.T
	lab   *testbed.Lab
	flags string
	// reroutes counts the requests to move connections that were met.
	reroutes int

	conversations []string
	talking       sync.WaitGroup
	ending        chan struct{}
	brokenMutex   sync.Mutex
	broken        map[string]error
}

func upUntidy(t *testing.T, name, flags string) *untidyLab {
	volur(t, "up fattree:4 --scale 20 --lab "+name+" "+flags+hostPortFlag(flags))
	lab, err := testbed.Open(name)
	must(t, err)
	l := &untidyLab{t: t, lab: lab, flags: flags, ending: make(chan struct{}), broken: map[string]error{}}

	for _, host := range slices.Concat(untidyClients, untidyServers) {
		var listener net.Listener
		must(t, netns.Create(l.innerOf(host), func() (err error) {
			listener, err = net.Listen("tcp4", fmt.Sprint(":", conversationPort))
			return err
		}))
		t.Cleanup(func() { must(t, errors.Join(listener.Close(), netns.Remove(l.innerOf(host)))) })
		go serveEach(listener, echo)
		go serveEach(listenOn(t, lab, host, "tcp", fmt.Sprint("[::]:", conversationPort)), echo)

		sourceNAT := "masquerade"
		if slices.Contains(bouncingHosts, host) {
			sourceNAT = fmt.Sprint("snat ip to ", addrOfHost(t, lab, host, overIPv4))
		}
		script := fmt.Sprintf(untidyHostScript, l.innerOf(host), sourceNAT)
		if slices.Contains(firewalledHosts, host) {
			script += firewallScript
		}
		volur(t, "exec --lab "+name+" "+host+" -- sh -ec", script)
	}
	return l
}

func echo(conn net.Conn) {
	defer conn.Close()
	_, _ = io.Copy(struct{ io.Writer }{conn}, struct{ io.Reader }{conn})
}

func (l *untidyLab) innerOf(host string) string { return "inner." + l.lab.Name() + "." + host }

func (l *untidyLab) try(args ...string) result {
	return try(l.t, "--lab "+l.lab.Name(), args...)
}

// must is like the function volur, but any goroutine may call it.
func (l *untidyLab) must(line string) string {
	r := l.try(strings.Fields(line)...)
	if r.status != 0 {
		l.t.Errorf("volur %s: got %+v", line, r)
	}
	return r.out
}

func (l *untidyLab) stats() testbed.Stats { return decode[testbed.Stats](l.t, l.must("stats --json")) }

// addAddress gives a host a second address, at an offset in its rack's prefix, and returns the approach to that.
func (l *untidyLab) addAddress(host string, offset int) approach {
	bytes := addrOfHost(l.t, l.lab, host, overIPv4).As4()
	// The two hosts of a rack never take the same address.
	bytes[3] = byte(offset&^1) | bytes[3]&1
	address := netip.AddrFrom4(bytes)
	l.must(fmt.Sprintf("exec %s -- ip address replace %v/32 dev eth0", host, address))
	return approach{name: address.String(), port: 8080, address: address}
}

// converse opens a connection, and has it exchange messages until endConversations.
func (l *untidyLab) converse(label, client, server string, a approach, p pace) {
	name := fmt.Sprintf("%s: %s to %s, %s, %d bytes every %v", label, client, server, a.name, p.size, p.rest)
	l.conversations = append(l.conversations, name)
	if !a.address.IsValid() {
		a.address = addrOfHost(l.t, l.lab, server, a.ipv6)
	}
	l.talking.Go(func() {
		if err := l.talk(client, server, a, p); err != nil {
			l.brokenMutex.Lock()
			defer l.brokenMutex.Unlock()
			l.broken[name] = fmt.Errorf("at %s: %w", time.Now().Format(time.StampMilli), err)
		}
	})
}

// endConversations waits until each conversation has made a last exchange, or has broken.
func (l *untidyLab) endConversations() {
	close(l.ending)
	l.talking.Wait()
}

func (l *untidyLab) talk(client, server string, a approach, p pace) (err error) {
	conn, err := l.dial(client, a)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer func() {
		if err != nil {
			err = fmt.Errorf("%w\n%s%s", err, l.describe(client), l.describe(server))
		}
	}()

	source := seededBytes()
	sent := make([]byte, p.size)
	echoed := make([]byte, p.size)
	for isLast := false; ; {
		_, _ = source.Read(sent)
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		if _, err := conn.Write(sent); err != nil {
			return err
		}
		if _, err := io.ReadFull(conn, echoed); err != nil {
			return err
		}
		if !bytes.Equal(sent, echoed) {
			return errors.New("the echo differs")
		}
		if isLast {
			return nil
		}

		select {
		case <-l.ending:
			isLast = true
		case <-time.After(p.rest):
		}
	}
}

// describe returns what a host's kernel and hostd know of its connections, to show why one broke.
func (l *untidyLab) describe(host string) string {
	sockets := l.try("exec", host, "--", "sh", "-c", "ss -tinoH; nstat -as").out
	return fmt.Sprintf("%s has:\n%s%s", host, sockets, l.try("flows", host).out)
}

// dial connects, and tries again while either host's link is down.
func (l *untidyLab) dial(client string, a approach) (conn net.Conn, err error) {
	connect := func() (err error) {
		// Keepalives would spoil the idle spells.
		dialer := net.Dialer{Timeout: time.Minute, KeepAlive: -1}
		conn, err = dialer.Dial("tcp", netip.AddrPortFrom(a.address, a.port).String())
		return err
	}
	for range 100 {
		if a.isFromInner {
			err = netns.Do(l.innerOf(client), connect)
		} else {
			err = l.lab.Do(client, connect)
		}
		isDown := errors.Is(err, unix.ENETUNREACH) || errors.Is(err, unix.EHOSTUNREACH)
		if !isDown && !errors.Is(err, unix.EADDRNOTAVAIL) {
			break
		}
		time.Sleep(100 * time.Millisecond)
	}
	return conn, err
}
