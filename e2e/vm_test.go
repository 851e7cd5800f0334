//go:build vm

package e2e

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/dataplane/ethtool"
	"volur/internal/machine/netns"
	"volur/internal/testkit/sandbox"
	"volur/topo"
)

// kernelFolder is where `make test-vm` unpacks Debian's kernel.
const kernelFolder = "../bin/vm"

// guestModules are in the order in which they load. Some kernels have one or other built in.
var guestModules = []string{
	"virtio_ring", "virtio", "virtio_pci_modern_dev", "virtio_pci_legacy_dev", "virtio_pci", "failover", "net_failover", "virtio_net",
	"veth", "sch_ingress", "cls_bpf", "inet_diag", "tcp_diag", "ip_tunnel", "gre", "ip_gre", "udp_tunnel", "ip6_udp_tunnel", "fou",
}

// initramfs is an archive in cpio's "newc" format, with all files in one folder.
func initramfs(files map[string][]byte) []byte {
	var b bytes.Buffer
	add := func(name string, content []byte) {
		fmt.Fprintf(&b, "070701%08x%08x%016x%08x%08x%08x%032x%08x%08x%s\x00", b.Len(), 0o100700, 0, 1, 0, len(content), 0, len(name)+1, 0, name)
		b.Write(make([]byte, -b.Len()&3))
		b.Write(content)
		b.Write(make([]byte, -b.Len()&3))
	}
	for name, content := range files {
		add(name, content)
	}
	add("TRAILER!!!", nil)
	return b.Bytes()
}

func contentOf(t *testing.T, path string) []byte { return []byte(readFile(t, path)) }

// boot starts a guest that runs these tests' own program as its init, with a NIC on each tap of a namespace. It returns
// a folder with the guest's console and a capture of each NIC.
func boot(t *testing.T, part, namespace string, files map[string][]byte, taps ...string) (folder string) {
	sandbox.Require(t, "qemu-system-x86_64", "tshark", "traceroute")
	kernels, _ := filepath.Glob(kernelFolder + "/boot/vmlinuz-*")
	if len(kernels) == 0 {
		t.Fatal("there is no kernel: run `make test-vm`")
	}
	must(t, filepath.WalkDir(kernelFolder, func(path string, entry os.DirEntry, err error) error {
		if err == nil && slices.Contains(guestModules, strings.TrimSuffix(entry.Name(), ".ko")) && !entry.IsDir() {
			files[entry.Name()] = contentOf(t, path)
		}
		return err
	}))
	folder, files["init"], files["volur"] = t.TempDir(), contentOf(t, "/proc/self/exe"), contentOf(t, binary)
	must(t, os.WriteFile(folder+"/initramfs", initramfs(files), 0o600))
	args := []string{
		"netns", "exec", namespace, "qemu-system-x86_64", "-accel", "tcg", "-m", "1500", "-nodefaults", "-display", "none", "-no-reboot", "-serial", "file:" + folder + "/console",
		"-kernel", kernels[0], "-initrd", folder + "/initramfs", "-append", fmt.Sprintf("console=ttyS0 quiet panic=-1 %s -- %s %s", guestRole.Variable(), guestRole, part),
	}
	for i, tap := range taps {
		args = append(args, "-netdev", fmt.Sprintf("tap,id=n%d,ifname=%s,script=no,downscript=no,vnet_hdr=off", i, tap),
			"-device", fmt.Sprintf("virtio-net-pci,netdev=n%d,romfile=", i), "-object", fmt.Sprintf("filter-dump,id=d%d,netdev=n%[1]d,file=%s/%s.pcap", i, folder, tap))
	}
	qemu := command(t, "ip", args...)
	qemu.Stderr = os.Stderr
	must(t, qemu.Start())
	t.Cleanup(func() {
		_, _ = qemu.Process.Kill(), qemu.Wait()
		t.Logf("the guest said:\n%s", contentOf(t, folder+"/console"))
	})
	return folder
}

// dialEcho connects to the guest's echo server once it is there.
func dialEcho(t *testing.T, namespace, address string) (conn net.Conn) {
	for deadline := time.Now().Add(40 * time.Second); conn == nil; time.Sleep(100 * time.Millisecond) {
		err := netns.Do(namespace, func() (err error) {
			conn, err = net.DialTimeout("tcp", net.JoinHostPort(address, echoPort), time.Second)
			return err
		})
		if time.Now().After(deadline) {
			must(t, err)
		}
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func checkEcho(t *testing.T, conn net.Conn) {
	t.Helper()
	sent, got := make([]byte, 1<<20), make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() { _, _ = conn.Write(sent) }() // the read shows a failure
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	if _, err := io.ReadFull(conn, got); err != nil || !bytes.Equal(got, sent) {
		t.Fatalf("the echo is not the same: %v", err)
	}
}

func TestVMRunsASwitchAndAHostOfALab(t *testing.T) {
	const example, labKeys = "../examples/vm.yaml", "/run/volur/vm/keys"
	lab := up(t, example, "ip")
	volur(t, "enrol switch s2 --nodes s2 --keys "+labKeys)
	volur(t, "enrol host b --nodes b --keys "+labKeys)
	folder := boot(t, "daemons", "volur.vm", map[string][]byte{
		"vm.yaml": contentOf(t, example), "s2.pem": contentOf(t, labKeys+"/s2.pem"), "b.pem": contentOf(t, labKeys+"/b.pem"),
		"switchd.yaml": []byte(`{version: 1, topology: vm.yaml, switches: [s2], service: "169.254.76.1:7400", key: s2.pem,
			ports: [{switch: s2, to: "s1#1", interface: eth1}, {switch: s2, to: "s1#2", interface: eth2}, {switch: s2, to: b, interface: port}]}`),
		"hostd.yaml": []byte(`{version: 1, service: "169.254.76.1:7400", key: b.pem, hosts: [{name: b, interface: eth0, netns: b}]}`),
	}, "link2am", "link2a", "link3a")
	eventually(t, "the guest's hostd serves", func() bool {
		time.Sleep(time.Second)
		console, _ := os.ReadFile(folder + "/console")
		if bytes.Contains(console, []byte("volur: ")) {
			t.Fatal("a daemon has failed")
		}
		return bytes.Contains(console, []byte("serving"))
	})
	conn := dialEcho(t, lab.Hosts[0].Netns, lab.Hosts[1].IP)
	checkEcho(t, conn)

	network, err := openLab(t).Network(t.Context())
	must(t, err)
	src, _, _ := network.Addrs("a")
	dst, _, _ := network.Addrs("b")
	for port := range uint16(20) {
		h := topo.Header{Src: src, Dst: dst, Proto: topo.UDP, SrcPort: 5000 + port, DstPort: 9}
		path, err := network.Predict(h)
		if traced := traceroute(t, lab.Hosts[0].Netns, h, 2); err != nil || traced[1] != path[1].IP.String() {
			t.Errorf("predicted %v, %v; traced %v", path, err, traced)
		}
	}
	// A move works only if the guest's programs put the port back.
	for _, via := range []string{"s2#1", "s2#2"} {
		volur(t, "reroute a b --via "+via)
		checkEcho(t, conn)
	}
	contains(t, readFile(t, folder+"/console"), "Linux 6.1.", "tc filters on b: 2")
}

func TestVMsOwnGretapTalksToOurTunnels(t *testing.T) {
	for _, c := range []struct{ encapsulation, protocols string }{{"gre", "ip:gre:eth:ethertype:ip:tcp"}, {"udp", "ip:udp:gre:eth:ethertype:ip:tcp"}} {
		t.Run(c.encapsulation, func(t *testing.T) {
			sandbox.Require(t, "ip")
			t.Cleanup(func() { script(t, "ip netns del underlay; ip netns del a") })
			script(t, `ip netns add underlay; ip netns add a; ip -n underlay tuntap add tap0 mode tap; ip -n underlay addr add 198.51.100.1/24 dev tap0; ip -n underlay link set tap0 up
				ip -n underlay link add port up mtu 1400 type veth peer eth0 mtu 1400 netns a
				ip -n a addr add 10.0.1.2/24 dev eth0; ip -n a link set eth0 up; ip -n a route add default via 10.0.1.1`)
			must(t, netns.Do("a", func() error { return turnOffOffloads("eth0") }))
			topology := writeFile(t, "t.yaml", "{version: 1, defaults: {link: {mtu: 1400}}, switches: [s1, s2], hosts: [a, b], links: [[a, s1], [s1, s2], [s2, b]]}")
			switchd := command(t, binary, "switchd", "--config", writeFile(t, "switchd.yaml", fmt.Sprintf(`{version: 1, netns: underlay, control: /run/gretap.sock, topology: %q, encapsulation: %s,
				ports: [{switch: s1, to: a, interface: port}], tunnels: [{from: s2, to: b, remote: 198.51.100.2, key: %d}]}`, topology, c.encapsulation, gretapKey)))
			switchd.Stderr = os.Stderr
			must(t, switchd.Start())
			t.Cleanup(func() { _, _ = switchd.Process.Kill(), switchd.Wait() })
			folder := boot(t, c.encapsulation, "underlay", map[string][]byte{}, "tap0")
			checkEcho(t, dialEcho(t, "a", "10.0.2.2"))
			for _, sender := range []string{"198.51.100.1", "198.51.100.2"} {
				r := finish(t, command(t, "tshark", "-r", folder+"/tap0.pcap", "-o", "ip.check_checksum:TRUE", "-T", "fields", "-e", "frame.protocols", "-e", "gre.key", "-e", "ip.checksum.status", "-Y", "tcp.flags.syn == 1 && ip.src == "+sender))
				contains(t, r.out, fmt.Sprintf("%s\t%#08x\t1,1", c.protocols, gretapKey))
			}
		})
	}
}

func turnOffOffloads(name string) error {
	tool, err := ethtool.Open()
	if err != nil {
		return err
	}
	defer tool.Close()
	return tool.SetOffloads(name, false)
}
