package e2e

import (
	"net"
	"strings"
	"testing"
)

const (
	extra4, extra6 = "10.0.1.77", "fd10:1::5:77"
	// takeExtras and giveUpExtras announce nothing.
	takeExtras   = "ip addr add " + extra4 + "/24 dev eth0; ip addr add " + extra6 + "/64 dev eth0"
	giveUpExtras = "ip addr del " + extra4 + "/24 dev eth0; ip addr del " + extra6 + "/64 dev eth0"
)

// transferToExtra sends over a new connection from h3 to an address that a host has taken.
func transferToExtra(t *testing.T, host, addr string) {
	t.Helper()
	lab := openLab(t)
	listener := listenOn(t, lab, host, "tcp", net.JoinHostPort(addr, "0"))
	client, err := dialFrom(lab, "h3", net.Dialer{}, listener.Addr().String())
	must(t, err)
	server, err := listener.Accept()
	must(t, err)
	defer server.Close()
	transferOver(t, client, server, 1<<20)
}

func TestAnExtraAddressIsReachedWhereverItMoves(t *testing.T) {
	up(t, "leafspine:2,2,2 --rate 200Mbit --workers 2", "ping", "traceroute")
	unanswered := command(t, binary, "exec", "h4", "--", "ping", "-c1", "-W30", "10.0.1.99")
	var answer strings.Builder
	unanswered.Stdout = &answer
	must(t, unanswered.Start())

	onHost(t, "h1", takeExtras)
	for _, addr := range []string{extra4, extra6} {
		onHost(t, "h3", "ping -c1 -W10 "+addr) // The first packet is held, and not lost.
		transferToExtra(t, "h1", addr)

		const header = " --proto udp --sport 40000 --dport 33434"
		hops := decode[struct{ Hops []struct{ IP string } }](t, volur(t, "predict --json h3 "+addr+header)).Hops
		traced := onHost(t, "h3", "traceroute -n -q1 -N1 -U --sport=40000 -p 33434 "+addr)
		contains(t, traced, "1  "+hops[0].IP, "2  "+hops[1].IP, "3  "+hops[2].IP, "4  "+addr)
	}

	onHost(t, "h1", giveUpExtras)
	onHost(t, "h2", takeExtras)
	for _, addr := range []string{extra4, extra6} {
		transferToExtra(t, "h2", addr)
	}

	_ = unanswered.Wait() // It has failed, as it should.
	contains(t, answer.String(), "Destination Host Unreachable")
	if s := stats(t); s.Drops["no_neighbour"] != 1 {
		t.Errorf("got the drops %v", s.Drops)
	}
}

func TestAnExtraAddressMayHaveAMACOfItsOwn(t *testing.T) {
	const macvlanOn = `ip netns add inner
		ip link add name own link $lower netns inner type macvlan mode bridge
		ip -n inner link set own up
		ip -n inner addr add 10.0.1.77/24 dev own
		ip -n inner addr add fd10:1::5:77/64 dev own nodad
		ip -n inner route add default via 10.0.1.1
		ip -n inner route add default via fd10:1::1
		for addr in 10.0.1.77 fd10:1::5:77; do for host in h2 h3; do
			$volur exec $host -- ping -c1 -w10 $addr
		done; done
		ip netns del inner`
	eachLab(t, []string{plainVeth, " --linux leaf1"}, func(t *testing.T, options string) {
		setUp := "lower=eth0"
		if options != plainVeth {
			setUp = "ip link add br0 type bridge; ip link set eth0 master br0; ip link set br0 up; lower=br0"
		}
		onHost(t, "h1", "volur="+binary+"; "+setUp+"\n"+macvlanOn)
	})
}

func TestAHostThatChangesItsMACIsReached(t *testing.T) {
	eachLab(t, []string{plainVeth}, func(t *testing.T, _ string) {
		onHost(t, "h1", "ip link set eth0 address 02:99:00:00:00:01")
		onHost(t, "h2", "ip link set eth0 down; ip link set eth0 address 02:99:00:00:00:02; ip link set eth0 up")
		for _, target := range []string{"h1", "-6 h1", "h2", "-6 h2"} {
			awaitPing(t, "h3", target)
		}
	})
}
