package e2e

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"golang.org/x/net/idna"
)

func TestWhatAUserSetsOnAHostIsNotTheMachinesFault(t *testing.T) {
	eachLab(t, []string{plainVeth}, func(t *testing.T, options string) {
		before := networkOf(t, "h1")
		// These go on through all errors, as they have no deadline.
		background(t, "h3", "ping -q -c 60000 -i 0.002 -s 1400 h1")
		background(t, "h1", "ping -q -c 60000 -i 0.002 -s 1400 h3")

		onHost(t, "h1", "ip link set eth0 mtu 1200")
		transfer(t, "h3", "h1", overIPv4, 1<<18)
		transfer(t, "h1", "h3", overIPv4, 1<<18)
		if options == plainVeth {
			eventually(t, "frames are too big", func() bool { return stats(t).Drops["too_big"] > 0 })
			onHost(t, "h1", "ip link set eth0 mtu 2000; ! ping -c1 -W0.01 -s 1900 h2")
		}
		onHost(t, "h1", "ip link set eth0 mtu 1500")
		awaitNetwork(t, "h1", before)
		transfer(t, "h3", "h1", overIPv6, 1<<18)

		onHost(t, "h1", "for i in 1 2 3 4 5; do "+bounce+"; done")
		awaitNetwork(t, "h1", before)
		onHost(t, "h1", "tc qdisc add dev eth0 root tbf rate 100mbit burst 64k limit 1m")
		onHost(t, "h1", "ethtool -K eth0 tx on tso on || true")
		transfer(t, "h1", "h3", overIPv4, 1<<18)
		onHost(t, "h1", "tc qdisc del dev eth0 root")

		// switchd takes changes in order, so it has seen all of these once it has restored h2.
		before = networkOf(t, "h2")
		onHost(t, "h2", bounce)
		awaitNetwork(t, "h2", before)
		if s := stats(t); s.MachineDrops > 0 {
			t.Errorf("got the drops %v", s.Drops)
		}
	}, "ethtool", "tc")
}

func TestHostNamesResolveInPrograms(t *testing.T) {
	names := []string{"Þór", "Straße"}
	text := `{version: 1, name: names, switches: [s], hosts: [client, Þór, Straße, ☃],
  links: [[client, s], [Þór, s], [Straße, s], [☃, s]]}`
	file := writeFile(t, "names.yaml", text)
	contains(t, try(t, "up --dry-run", file).log, `"☃" is not a plain domain name`)
	up(t, file, "ping", "curl", "python3", "getent")

	for _, name := range names {
		lab := openLab(t)
		server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			local, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
			fmt.Fprint(w, local)
		})}
		listener := listenOn(t, lab, name, "tcp", ":80")
		go func() { _ = server.Serve(listener) }() // It ends with the listener.

		// Go's HTTP client looks up this form.
		inGo, err := idna.Lookup.ToASCII(name)
		must(t, err)
		for _, line := range []string{
			"getent ahostsv4 NAME",
			"getent ahostsv4 " + inGo,
			"ping -c1 -W10 NAME",
			"curl -sS --noproxy '*' http://NAME/",
			`python3 -Sc 'import socket; print(socket.gethostbyname("NAME"))'`,
		} {
			output := onHost(t, "client", "LC_ALL=C.UTF-8 "+strings.ReplaceAll(line, "NAME", name))
			contains(t, output, addrOfHost(t, lab, name, overIPv4).String())
		}
	}
}
