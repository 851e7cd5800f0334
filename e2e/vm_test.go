//go:build vm

package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"volur/internal/machine/netns"
	"volur/internal/testkit/sandbox"
	"volur/topo"
)

// dialEcho connects from a namespace to the guest's echo server, and keeps trying while the guest boots.
func dialEcho(t *testing.T, namespace, address string) (conn net.Conn) {
	deadline := time.Now().Add(40 * time.Second)
	for conn == nil {
		err := netns.Do(namespace, func() (err error) {
			conn, err = net.DialTimeout("tcp", net.JoinHostPort(address, echoPort), time.Second)
			return err
		})
		if time.Now().After(deadline) {
			must(t, err)
		}
		time.Sleep(100 * time.Millisecond)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// checkEcho sends a megabyte, and expects the same bytes back.
func checkEcho(t *testing.T, conn net.Conn) {
	t.Helper()
	sent := make([]byte, 1<<20)
	_, _ = seededBytes().Read(sent)
	go func() { _, _ = conn.Write(sent) }() // The reader sees any failure.

	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	got := make([]byte, len(sent))
	if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, sent) {
		t.Fatalf("the echo differs from what was sent: %v", err)
	}
}

const guestSwitchdConfig = `
version: 1
topology: vm.yaml
switches: [s2]
service: "169.254.76.1:7400"
key: s2.pem
ports:
  - {switch: s2, to: "s1#1", interface: eth1}
  - {switch: s2, to: "s1#2", interface: eth2}
  - {switch: s2, to: b, interface: port}
`

const guestHostdConfig = `
version: 1
service: "169.254.76.1:7400"
key: b.pem
hosts: [{name: b, interface: eth0, netns: b}]
`

func TestVMRunsASwitchAndAHostOfALab(t *testing.T) { onEachKernel(t, checkGuestJoinsALab) }

func checkGuestJoinsALab(t *testing.T, series string) {
	const (
		example = "../examples/vm.yaml"
		labKeys = "/run/volur/vm/keys"
	)
	lab := up(t, example, "traceroute")
	a, b := lab.Hosts[0], lab.Hosts[1]
	volur(t, "enrol switch s2 --nodes s2 --keys "+labKeys)
	volur(t, "enrol host b --nodes b --keys "+labKeys)

	files := newGuestFiles(t, series)
	files["/vm.yaml"] = readFile(t, example)
	files["/s2.pem"] = readFile(t, labKeys, "s2.pem")
	files["/b.pem"] = readFile(t, labKeys, "b.pem")
	files["/switchd.yaml"] = guestSwitchdConfig
	files["/hostd.yaml"] = guestHostdConfig
	folder := guest{
		series:    series,
		files:     files,
		args:      []string{"daemons"},
		taps:      []string{"link2am", "link2a", "link3a"},
		namespace: "volur.vm",
	}.start(t)
	eventually(t, "the guest's hostd serves", func() bool {
		time.Sleep(time.Second)
		console, _ := os.ReadFile(folder + "/console")
		if bytes.Contains(console, []byte("volur: ")) {
			t.Fatal("a daemon in the guest has failed")
		}
		return bytes.Contains(console, []byte("serving"))
	})
	conn := dialEcho(t, a.Netns, b.IP)
	checkEcho(t, conn)

	network, err := openLab(t).Network(t.Context())
	must(t, err)
	src, _, _ := network.Addrs("a")
	dst, _, _ := network.Addrs("b")
	for i := range uint16(20) {
		h := topo.Header{Src: src, Dst: dst, Proto: topo.UDP, SrcPort: 5000 + i, DstPort: 9}
		path, err := network.Predict(h)
		if traced := traceroute(t, a.Netns, h, 2); err != nil || traced[1] != path[1].IP.String() {
			t.Errorf("predicted %v, %v; traced %v", path, err, traced)
		}
	}

	// A move works only if the guest's host programs restore the port.
	for _, via := range []string{"s2#1", "s2#2"} {
		volur(t, "reroute a b --via "+via)
		checkEcho(t, conn)
	}
	console := readFile(t, folder, "console")
	contains(t, console, "Linux "+series+".")
	if series == "6.1" { // It has no tcx, so hostd must fall back to clsact.
		contains(t, console, "tc filters on b: 2")
	}
}

// startSwitchdWithTunnel starts a switchd in the namespace "underlay". Host a is the namespace "a", and the link to
// host b is a tunnel through the interface "wire", which the script makeWire makes in "underlay".
func startSwitchdWithTunnel(t *testing.T, encapsulation, makeWire string) {
	t.Cleanup(func() { script(t, "ip netns del underlay; ip netns del a") })
	script(t, `ip netns add underlay
		ip netns add a
		`+makeWire+`
		ip -n underlay addr add 198.51.100.1/24 dev wire
		ip -n underlay link set wire up
		ip -n underlay link add port up mtu 1400 type veth peer eth0 mtu 1400 netns a
		ip -n a addr add 10.0.1.2/24 dev eth0
		ip -n a link set eth0 up
		ip -n a route add default via 10.0.1.1`)
	must(t, netns.Do("a", func() error { return turnOffOffloads("eth0") }))

	topology := writeFile(t, "t.yaml", `
version: 1
defaults: {link: {mtu: 1400}}
switches: [s1, s2]
hosts: [a, b]
links: [[a, s1], [s1, s2], [s2, b]]`)
	config := writeFile(t, "switchd.yaml", fmt.Sprintf(`
version: 1
netns: underlay
control: /run/gretap.sock
topology: %q
encapsulation: %s
ports: [{switch: s1, to: a, interface: port}]
tunnels: [{from: s2, to: b, remote: 198.51.100.2, key: %d}]`, topology, encapsulation, gretapKey))

	switchd := command(t, binary, "switchd", "--config", config)
	switchd.Stderr = os.Stderr
	must(t, switchd.Start())
	t.Cleanup(func() { killAndReap(switchd) })
}

func TestVMsOwnGretapTalksToOurTunnels(t *testing.T) { onEachKernel(t, checkGuestsGretap) }

func checkGuestsGretap(t *testing.T, series string) {
	for _, c := range []struct{ encapsulation, protocols string }{
		{"gre", "ip:gre:eth:ethertype:ip:tcp"},
		{"udp", "ip:udp:gre:eth:ethertype:ip:tcp"},
	} {
		t.Run(c.encapsulation, func(t *testing.T) {
			sandbox.Require(t, "tshark")
			startSwitchdWithTunnel(t, c.encapsulation, "ip -n underlay tuntap add wire mode tap")
			folder := guest{
				series:    series,
				files:     newGuestFiles(t, series),
				args:      []string{c.encapsulation},
				taps:      []string{"wire"},
				namespace: "underlay",
			}.start(t)
			checkEcho(t, dialEcho(t, "a", "10.0.2.2"))

			// The SYN of each end has the same protocols and key, and good outer and inner IP checksums.
			for _, sender := range []string{"198.51.100.1", "198.51.100.2"} {
				r := finish(t, command(t, "tshark",
					"-r", folder+"/wire.pcap",
					"-o", "ip.check_checksum:TRUE",
					"-T", "fields", "-e", "frame.protocols", "-e", "gre.key", "-e", "ip.checksum.status",
					"-Y", "tcp.flags.syn == 1 && ip.src == "+sender,
				))
				contains(t, r.out, fmt.Sprintf("%s\t%#08x\t1,1", c.protocols, gretapKey))
			}
		})
	}
}
