package e2e

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"volur/dataplane/ethtool"
	"volur/internal/machine/netns"
)

const labFolder = "/run/volur/leafspine-2-4-1/"

func script(t *testing.T, text string) {
	t.Helper()
	if r := finish(t, command(t, "sh", "-ec", text)); r.status != 0 {
		t.Fatalf("got %+v", r)
	}
}

// hostdConfig enrols a host with the lab's authority and writes a config for it alone.
func hostdConfig(t *testing.T, host, settings string) string {
	volur(t, fmt.Sprintf("enrol host %s --nodes %[1]s --keys %skeys", host, labFolder))
	path := labFolder + host + ".yaml"
	must(t, os.WriteFile(path, fmt.Appendf(nil, "{version: 1, key: keys/%s.pem, control: %[1]s.sock, %s}", host, settings), 0o600))
	return path
}

func startHostd(t *testing.T, config string) *exec.Cmd {
	daemon := command(t, binary, "hostd", "--config", config)
	log, _ := daemon.StderrPipe()
	must(t, daemon.Start())
	t.Cleanup(func() { _, _ = daemon.Process.Kill(), daemon.Wait() })
	said := make([]byte, 1000)
	size, _ := log.Read(said)
	contains(t, string(said[:size]), "serving")
	return daemon
}

// operate lets `volur flows` and `volur reroute` reach the hostd of h1, as if it were the lab's.
func operate(t *testing.T) {
	script(t, "cd "+labFolder+`; ln -s h1.sock hostd.sock; sed -i 's/"hostd":false/"hostd":true/g' lab.json`)
}

func TestHostdsAgreeAcrossTheVeryFabricThatFails(t *testing.T) {
	lab := up(t, "leafspine:2,4,1 --scale 5 --without-hostd all", "ip")
	script(t, "sed -i s/127.0.0.1/0.0.0.0/ "+labFolder+"service.yaml")
	volur(t, "restart service")
	for i, host := range lab.Hosts {
		script(t, fmt.Sprintf(`ip -n volur.leafspine-2-4-1 link add mgmt%d up type veth peer mgmt netns %s; ip -n volur.leafspine-2-4-1 addr add 172.16.%[1]d.1/24 dev mgmt%[1]d
			ip -n %[2]s addr add 172.16.%[1]d.2/24 dev mgmt; ip -n %[2]s link set mgmt up`, i, host.Netns))
		startHostd(t, hostdConfig(t, host.Name, fmt.Sprintf(`netns: %s, service: "172.16.%d.1:7400", listen: "%s:7401", reroute: false, hosts: [{name: %s, interface: eth0}]`, host.Netns, i, host.IP, host.Name)))
	}
	operate(t)
	from, to := connect(t, openLab(t), "h1", "h2", false)
	s, port := startStream(t, from, to), lastFlow(t).SrcPort
	move := fmt.Sprintf("reroute h1 h2 --sport %d --via %%s --reverse-via %%[1]s", port)
	eventually(t, "h1 has heard of h2", func() bool { return try(t, fmt.Sprintf(move, "spine1")).status == 0 })
	for range 3 {
		// The latest connection is the daemons' own. The stream is put beside it, and both meet the black hole.
		broken := lastFlow(t).Hops[1].Switch
		volur(t, fmt.Sprintf(move, broken))
		volur(t, "fault add switch --blackhole "+broken)
		volur(t, fmt.Sprintf(move, map[bool]string{true: "spine2", false: "spine1"}[broken == "spine1"]))
		s.flows()
		volur(t, "fault clear")
	}
}

// The forwarder here is Linux, which finishes the checksums that the hosts leave to their devices.
func TestMovesKeepChecksumsRightWithOffloadsOn(t *testing.T) {
	lab := up(t, "leafspine:2,4,1 --without-hostd all", "ip")
	defer script(t, "for n in r m1 m2; do ip netns del $n; done")
	script(t, `ip netns add r; ip netns exec r sysctl -qw net.ipv4.ip_forward=1; for n in 1 2; do ip netns add m$n; ip -n r link add p$n up type veth peer eth0 netns m$n
		ip -n r addr add 10.0.$n.1/24 dev p$n; ip -n m$n addr add 10.0.$n.2/24 dev eth0; ip -n m$n link set eth0 up; ip -n m$n route add default via 10.0.$n.1; done`)
	must(t, netns.Do("r", func() error {
		tool, err := ethtool.Open()
		if err != nil {
			return err
		}
		defer tool.Close()
		return errors.Join(tool.SetOffloads("p1", false), tool.SetOffloads("p2", false))
	}))
	for i, hooks := range []string{"tc: clsact", "ingress: xdp"} {
		startHostd(t, hostdConfig(t, lab.Hosts[i].Name, fmt.Sprintf(`netns: volur.leafspine-2-4-1, service: "127.0.0.1:7400", listen: "127.0.0.1:0", %s, hosts: [{name: h%d, interface: eth0, netns: m%[2]d}]`, hooks, i+1)))
	}
	operate(t)
	var listener net.Listener
	var client net.Conn
	must(t, netns.Do("m2", func() (err error) { listener, err = net.Listen("tcp4", ":80"); return err }))
	defer listener.Close()
	must(t, netns.Do("m1", func() (err error) { client, err = net.Dial("tcp", "10.0.2.2:80"); return err }))
	defer client.Close()
	server, err := listener.Accept()
	must(t, err)
	defer server.Close()
	streams := []*stream{startStream(t, client, server), startStream(t, server, client)}
	awaitSpares(t)
	for range 10 {
		volur(t, "reroute h1 h2")
		for _, s := range streams {
			s.flows()
		}
	}
	if r := finish(t, command(t, "sh", "-c", "ip netns exec m1 nstat -as; ip netns exec m2 nstat -as")); strings.Contains(r.out, "CsumErrors") || lastFlow(t).WirePort == lastFlow(t).SrcPort {
		t.Errorf("it was not moved, or checksums were wrong:\n%s", r.out)
	}
}

func TestOtherPeoplesProgramsAreLeftAlone(t *testing.T) {
	lab := up(t, "leafspine:2,4,1 --without-hostd all", "ip")
	theirs := func(kind ebpf.ProgramType, verdict int32) *ebpf.Program {
		program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "theirs", Type: kind, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, verdict), asm.Return()}})
		must(t, err)
		t.Cleanup(func() { _ = program.Close() })
		return program
	}
	const eth0, xdpPass, tcxNext = 2, 2, -1
	onEgress := func() (count int) {
		must(t, netns.Do(lab.Hosts[0].Netns, func() error {
			attached, err := link.QueryPrograms(link.QueryOptions{Target: eth0, Attach: ebpf.AttachTCXEgress})
			count = len(attached.Programs)
			return err
		}))
		return count
	}
	must(t, netns.Do(lab.Hosts[0].Netns, func() error {
		xdp, err := link.AttachXDP(link.XDPOptions{Program: theirs(ebpf.XDP, xdpPass), Interface: eth0})
		t.Cleanup(func() { _ = xdp.Close() })
		return errors.Join(err, link.RawAttachProgram(link.RawAttachProgramOptions{Target: eth0, Program: theirs(ebpf.SchedCLS, tcxNext), Attach: ebpf.AttachTCXEgress}))
	}))
	config := hostdConfig(t, "h1", fmt.Sprintf(`netns: volur.leafspine-2-4-1, service: "127.0.0.1:7400", ingress: xdp, hosts: [{name: h1, interface: eth0, netns: %s}]`, lab.Hosts[0].Netns))
	if r := try(t, "hostd --config "+config); r.status != 1 || !strings.Contains(r.log, "the XDP program theirs") || onEgress() != 1 {
		t.Errorf("got %+v", r)
	}
	script(t, "sed -i s/xdp/tc/ "+config)
	for range 2 {
		daemon := startHostd(t, config)
		must(t, errors.Join(daemon.Process.Signal(syscall.SIGTERM), daemon.Wait()))
		if onEgress() != 2 {
			t.Errorf("%d programs are attached", onEgress())
		}
	}
	transfer(t, "h1", "h2", false, 1<<20)
	volur(t, "hostd --remove --config "+config)
	contains(t, volur(t, "exec h1 -- ip link show eth0"), "prog/xdp")
	if onEgress() != 1 {
		t.Errorf("%d programs are left", onEgress())
	}
}
