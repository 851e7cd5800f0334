//go:build vm

package e2e

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/internal/machine/netns"
	"volur/internal/testkit/sandbox"
	"volur/topo"
)

// kernelFolder is where `make test-vm` unpacks Debian's kernel.
const kernelFolder = "../bin/vm"

// guestModules are the kernel modules that the guest needs, in the order in which they load.
// A kernel may have some of them built in.
var guestModules = []string{
	"virtio_ring", "virtio", "virtio_pci_modern_dev", "virtio_pci_legacy_dev", "virtio_pci",
	"failover", "net_failover", "virtio_net",
	"veth", "sch_ingress", "cls_bpf", "inet_diag", "tcp_diag",
	"ip_tunnel", "gre", "ip_gre", "udp_tunnel", "ip6_udp_tunnel", "fou",
}

// initramfs returns an archive in cpio's "newc" format, with all the files at its root.
func initramfs(files map[string]string) []byte {
	const executableFile = 0o100700
	var b bytes.Buffer
	padToWord := func() { b.Write(make([]byte, -b.Len()&3)) }
	add := func(name, content string) {
		inode := b.Len()
		b.WriteString("070701")
		fmt.Fprintf(&b, "%08x%08x", inode, executableFile)
		fmt.Fprintf(&b, "%016x%08x%08x", 0, 1, 0)     // owner and group, number of links, time
		fmt.Fprintf(&b, "%08x%032x", len(content), 0) // size, device numbers
		fmt.Fprintf(&b, "%08x%08x", len(name)+1, 0)   // size of the name, checksum
		b.WriteString(name + "\x00")
		padToWord()
		b.WriteString(content)
		padToWord()
	}
	for name, content := range files {
		add(name, content)
	}
	add("TRAILER!!!", "")
	return b.Bytes()
}

// addGuestModules adds the file of each of guestModules that the unpacked kernel has.
func addGuestModules(t *testing.T, files map[string]string) {
	must(t, filepath.WalkDir(kernelFolder, func(path string, entry os.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && slices.Contains(guestModules, strings.TrimSuffix(entry.Name(), ".ko")) {
			files[entry.Name()] = readFile(t, path)
		}
		return err
	}))
}

// bootGuest starts a virtual machine that has some files and calls runGuest with a mode. The guest has a NIC on each
// of the given tap devices in a namespace. The folder that is returned has the guest's console and each NIC's capture.
func bootGuest(t *testing.T, mode, namespace string, files map[string]string, taps ...string) (folder string) {
	sandbox.Require(t, "qemu-system-x86_64", "tshark", "traceroute")
	kernels, _ := filepath.Glob(kernelFolder + "/boot/vmlinuz-*")
	if len(kernels) == 0 {
		t.Fatal("there is no kernel: run `make test-vm`")
	}

	addGuestModules(t, files)
	files["init"] = readFile(t, "/proc/self/exe")
	files["volur"] = readFile(t, binary)
	folder = t.TempDir()
	must(t, os.WriteFile(folder+"/initramfs", initramfs(files), 0o600))

	args := []string{
		"netns", "exec", namespace, "qemu-system-x86_64",
		"-accel", "tcg", "-m", "1500", "-nodefaults", "-display", "none", "-no-reboot",
		"-serial", "file:" + folder + "/console",
		"-kernel", kernels[0],
		"-initrd", folder + "/initramfs",
		"-append", fmt.Sprintf("console=ttyS0 quiet panic=-1 %s -- %s %s", guestRole.Variable(), guestRole, mode),
	}
	for i, tap := range taps {
		args = append(args,
			"-netdev", fmt.Sprintf("tap,id=n%d,ifname=%s,script=no,downscript=no,vnet_hdr=off", i, tap),
			"-device", fmt.Sprintf("virtio-net-pci,netdev=n%d,romfile=", i),
			"-object", fmt.Sprintf("filter-dump,id=d%d,netdev=n%d,file=%s/%s.pcap", i, i, folder, tap),
		)
	}
	qemu := command(t, "ip", args...)
	qemu.Stderr = os.Stderr
	must(t, qemu.Start())
	t.Cleanup(func() {
		killAndReap(qemu)
		t.Logf("the guest's console:\n%s", readFile(t, folder, "console"))
	})
	return folder
}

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

func TestVMRunsASwitchAndAHostOfALab(t *testing.T) {
	const (
		example = "../examples/vm.yaml"
		labKeys = "/run/volur/vm/keys"
	)
	lab := up(t, example, "ip")
	a, b := lab.Hosts[0], lab.Hosts[1]
	volur(t, "enrol switch s2 --nodes s2 --keys "+labKeys)
	volur(t, "enrol host b --nodes b --keys "+labKeys)

	files := map[string]string{
		"vm.yaml":      readFile(t, example),
		"s2.pem":       readFile(t, labKeys, "s2.pem"),
		"b.pem":        readFile(t, labKeys, "b.pem"),
		"switchd.yaml": guestSwitchdConfig,
		"hostd.yaml":   guestHostdConfig,
	}
	folder := bootGuest(t, "daemons", "volur.vm", files, "link2am", "link2a", "link3a")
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
	contains(t, readFile(t, folder, "console"), "Linux 6.1.", "tc filters on b: 2")
}

// startSwitchdWithTunnel starts a switchd in the namespace "underlay". Host a is the namespace "a", and the link to
// host b is a tunnel through the tap device tap0.
func startSwitchdWithTunnel(t *testing.T, encapsulation string) {
	t.Cleanup(func() { script(t, "ip netns del underlay; ip netns del a") })
	script(t, `ip netns add underlay
		ip netns add a
		ip -n underlay tuntap add tap0 mode tap
		ip -n underlay addr add 198.51.100.1/24 dev tap0
		ip -n underlay link set tap0 up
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

func TestVMsOwnGretapTalksToOurTunnels(t *testing.T) {
	for _, c := range []struct{ encapsulation, protocols string }{
		{"gre", "ip:gre:eth:ethertype:ip:tcp"},
		{"udp", "ip:udp:gre:eth:ethertype:ip:tcp"},
	} {
		t.Run(c.encapsulation, func(t *testing.T) {
			sandbox.Require(t, "ip")
			startSwitchdWithTunnel(t, c.encapsulation)
			folder := bootGuest(t, c.encapsulation, "underlay", map[string]string{}, "tap0")
			checkEcho(t, dialEcho(t, "a", "10.0.2.2"))

			// The SYN of each end has the same protocols and key, and good outer and inner IP checksums.
			for _, sender := range []string{"198.51.100.1", "198.51.100.2"} {
				r := finish(t, command(t, "tshark",
					"-r", folder+"/tap0.pcap",
					"-o", "ip.check_checksum:TRUE",
					"-T", "fields", "-e", "frame.protocols", "-e", "gre.key", "-e", "ip.checksum.status",
					"-Y", "tcp.flags.syn == 1 && ip.src == "+sender,
				))
				contains(t, r.out, fmt.Sprintf("%s\t%#08x\t1,1", c.protocols, gretapKey))
			}
		})
	}
}
