package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"volur/dataplane/ethtool"
	"volur/internal/machine/netns"
	"volur/internal/testkit/sandbox"
)

// The tests in this file start daemons by hand. Those of hostd use a lab that has no hostd of its own.
const (
	labWithoutHostd = "leafspine:2,4,1 --without-hostd all"
	labFolder       = "/run/volur/leafspine-2-4-1/"
	labNetns        = "volur.leafspine-2-4-1"
)

// hostdConfig enrols a host with the lab's authority, and writes the config of a hostd for that host alone.
// It returns the config's path. Each setting is a line of YAML.
func hostdConfig(t *testing.T, host string, settings ...string) string {
	volur(t, fmt.Sprintf("enrol host %s --nodes %s --keys %skeys", host, host, labFolder))
	lines := append([]string{"version: 1", "key: keys/" + host + ".pem", "control: " + host + ".sock"}, settings...)
	path := labFolder + host + ".yaml"
	must(t, os.WriteFile(path, []byte(strings.Join(lines, "\n")), 0o600))
	return path
}

// startHostd starts a hostd, and waits until it says that it is serving.
func startHostd(t *testing.T, config string) *exec.Cmd {
	daemon := command(t, binary, "hostd", "--config", config)
	log, _ := daemon.StderrPipe()
	must(t, daemon.Start())
	t.Cleanup(func() { killAndReap(daemon) })

	var logged strings.Builder
	for lines := bufio.NewScanner(log); lines.Scan(); logged.WriteString(lines.Text() + "\n") {
		if strings.Contains(lines.Text(), "serving") {
			return daemon
		}
	}
	t.Fatalf("hostd has ended:\n%s", logged.String())
	return nil
}

// adoptHostdOfH1 lets `volur flows` and `volur reroute` reach the hostd of h1, as if it were the lab's own.
func adoptHostdOfH1(t *testing.T) {
	script(t, `cd `+labFolder+`
		ln -s h1.sock hostd.sock
		sed -i 's/"hostd":false/"hostd":true/g' lab.json`)
}

// turnOffOffloads turns off the offloads of an interface in the calling thread's namespace.
func turnOffOffloads(name string) error {
	tool, err := ethtool.Open()
	if err != nil {
		return err
	}
	defer tool.Close()
	return tool.SetOffloads(name, false)
}

// Each hostd reaches the service over a management link, and reaches the other hostd over the fabric.
func TestHostdsAgreeAcrossTheSameFabricThatFails(t *testing.T) {
	lab := up(t, labWithoutHostd+" --scale 5", "ip")
	script(t, "sed -i s/127.0.0.1/0.0.0.0/ "+labFolder+"service.yaml")
	volur(t, "restart service")
	for i, host := range lab.Hosts {
		script(t, fmt.Sprintf(`lab=%s host=%s i=%d
			ip -n $lab link add mgmt$i up type veth peer mgmt netns $host
			ip -n $lab addr add 172.16.$i.1/24 dev mgmt$i
			ip -n $host addr add 172.16.$i.2/24 dev mgmt
			ip -n $host link set mgmt up`, labNetns, host.Netns, i))
		startHostd(t, hostdConfig(t, host.Name,
			"netns: "+host.Netns,
			fmt.Sprintf(`service: "172.16.%d.1:7400"`, i),
			fmt.Sprintf(`listen: "%s:7401"`, host.IP),
			"reroute: false",
			fmt.Sprintf("hosts: [{name: %s, interface: eth0}]", host.Name),
		))
	}
	adoptHostdOfH1(t)

	client, server := connect(t, openLab(t), "h1", "h2", overIPv4)
	s := startStream(t, client, server)
	port := lastFlow(t).SrcPort
	moveStreamTo := func(spine string) string {
		return fmt.Sprintf("reroute h1 h2 --sport %d --via %s --reverse-via %s", port, spine, spine)
	}
	eventually(t, "the hostd of h1 knows that of h2", func() bool { return try(t, moveStreamTo("spine1")).status == 0 })

	for range 3 {
		// The newest connection is the one between the daemons. The stream joins its path, and a black hole hits both.
		broken := lastFlow(t).Hops[1].Switch
		healthy := "spine1"
		if broken == "spine1" {
			healthy = "spine2"
		}
		volur(t, moveStreamTo(broken))
		volur(t, "fault add switch --blackhole "+broken)
		volur(t, moveStreamTo(healthy))
		s.awaitProgress()
		volur(t, "fault clear")
	}
}

// The hosts m1 and m2 are joined by a Linux router, which finishes the checksums that they leave to their devices.
func TestMovesKeepChecksumsRightWithOffloadsOn(t *testing.T) {
	lab := up(t, labWithoutHostd, "ip")
	defer script(t, "for n in r m1 m2; do ip netns del $n; done")
	script(t, `ip netns add r
		ip netns exec r sysctl -qw net.ipv4.ip_forward=1
		for n in 1 2; do
			ip netns add m$n
			ip -n r link add p$n up type veth peer eth0 netns m$n
			ip -n r addr add 10.0.$n.1/24 dev p$n
			ip -n m$n addr add 10.0.$n.2/24 dev eth0
			ip -n m$n link set eth0 up
			ip -n m$n route add default via 10.0.$n.1
		done`)
	must(t, netns.Do("r", func() error { return errors.Join(turnOffOffloads("p1"), turnOffOffloads("p2")) }))
	for i, hook := range []string{"tc: clsact", "ingress: xdp"} {
		startHostd(t, hostdConfig(t, lab.Hosts[i].Name,
			"netns: "+labNetns,
			`service: "127.0.0.1:7400"`,
			`listen: "127.0.0.1:0"`,
			hook,
			fmt.Sprintf("hosts: [{name: h%d, interface: eth0, netns: m%d}]", i+1, i+1),
		))
	}
	adoptHostdOfH1(t)

	var listener net.Listener
	must(t, netns.Do("m2", func() (err error) {
		listener, err = net.Listen("tcp4", ":80")
		return err
	}))
	defer listener.Close()
	var client net.Conn
	must(t, netns.Do("m1", func() (err error) {
		client, err = net.Dial("tcp", "10.0.2.2:80")
		return err
	}))
	defer client.Close()
	server, err := listener.Accept()
	must(t, err)
	defer server.Close()

	streams := []*stream{startStream(t, client, server), startStream(t, server, client)}
	awaitBackupPaths(t)
	for range 10 {
		volur(t, "reroute h1 h2")
		for _, s := range streams {
			s.awaitProgress()
		}
	}

	counters := finish(t, command(t, "sh", "-c", "ip netns exec m1 nstat -as; ip netns exec m2 nstat -as")).out
	if strings.Contains(counters, "CsumErrors") {
		t.Errorf("checksums were wrong:\n%s", counters)
	}
	if flow := lastFlow(t); flow.WirePort == flow.SrcPort {
		t.Errorf("the connection was not moved: %+v", flow)
	}
}

// foreignProgram loads a BPF program that is not Volur's, and only returns a verdict.
func foreignProgram(t *testing.T, kind ebpf.ProgramType, verdict int32) *ebpf.Program {
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Name:         "theirs",
		Type:         kind,
		Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, verdict), asm.Return()},
	})
	must(t, err)
	t.Cleanup(func() { _ = program.Close() })
	return program
}

func TestOtherPeoplesProgramsAreLeftAlone(t *testing.T) {
	const (
		eth0Index = 2
		xdpPass   = 2
		tcxNext   = -1
	)
	h1 := up(t, labWithoutHostd+" --host-port xdp", "ip").Hosts[0]
	checkEgressPrograms := func(want int) {
		t.Helper()
		var attached *link.QueryResult
		must(t, netns.Do(h1.Netns, func() (err error) {
			attached, err = link.QueryPrograms(link.QueryOptions{Target: eth0Index, Attach: ebpf.AttachTCXEgress})
			return err
		}))
		if got := len(attached.Programs); got != want {
			t.Errorf("%d egress programs are attached, want %d", got, want)
		}
	}

	theirXDP := foreignProgram(t, ebpf.XDP, xdpPass)
	theirEgress := foreignProgram(t, ebpf.SchedCLS, tcxNext)
	must(t, netns.Do(h1.Netns, func() error {
		xdp, err := link.AttachXDP(link.XDPOptions{Program: theirXDP, Interface: eth0Index})
		if err != nil {
			return err
		}
		t.Cleanup(func() { _ = xdp.Close() })
		return link.RawAttachProgram(link.RawAttachProgramOptions{
			Target:  eth0Index,
			Program: theirEgress,
			Attach:  ebpf.AttachTCXEgress,
		})
	}))

	// hostd refuses to replace their XDP program.
	config := hostdConfig(t, "h1",
		"netns: "+labNetns,
		`service: "127.0.0.1:7400"`,
		"ingress: xdp",
		fmt.Sprintf("hosts: [{name: h1, interface: eth0, netns: %s}]", h1.Netns),
	)
	checkFails(t, 1, "the XDP program theirs", "hostd --config "+config)
	checkEgressPrograms(1)

	// With tc it adds one program beside theirs, however often it starts.
	script(t, "sed -i s/xdp/tc/ "+config)
	for range 2 {
		daemon := startHostd(t, config)
		must(t, daemon.Process.Signal(syscall.SIGTERM))
		must(t, daemon.Wait())
		checkEgressPrograms(2)
	}
	transfer(t, "h1", "h2", overIPv4, 1<<20)

	// It removes only its own programs.
	volur(t, "hostd --remove --config "+config)
	contains(t, volur(t, "exec h1 -- ip link show eth0"), "prog/xdp")
	checkEgressPrograms(1)
}

func TestSwitchdRunsAloneAndRefusesInterfacesInUse(t *testing.T) {
	sandbox.Require(t, "ip", "ping")
	topology, _ := filepath.Abs(tiny)
	config := writeFile(t, "switchd.yaml", `
version: 1
topology: `+topology+`
ports: [{switch: s1, to: a, interface: p1}, {switch: s2, to: b, interface: p2}]`)

	defer tryScript(t, "ip -all netns delete")
	script(t, `ip netns add box
		queues="numrxqueues 3 numtxqueues 3"
		for n in 1 2; do
			ip netns add m$n
			ip -n box link add p$n up $queues type veth peer eth0 $queues netns m$n
			ip -n m$n addr add 10.0.$n.2/24 dev eth0
			ip -n m$n link set eth0 up
			ip -n m$n route add default via 10.0.$n.1
		done`)
	switchd := func() *exec.Cmd {
		return command(t, "ip", "netns", "exec", "box", binary, "switchd", "--config", config)
	}

	script(t, "ip -n box addr add 10.9.9.9/24 dev p2")
	contains(t, finish(t, switchd()).log, "p2 has the address 10.9.9.9")
	script(t, "ip -n box addr flush dev p2")

	// The second switchd finds the queues and the control socket that the killed one left.
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		daemon := switchd()
		must(t, daemon.Start())
		eventually(t, "a ping crosses the switches", func() bool {
			return tryScript(t, "ip netns exec m1 ping -c1 -W0.3 10.0.2.2").status == 0
		})
		must(t, daemon.Process.Signal(signal))
		err := daemon.Wait()
		if wantCleanExit := signal == syscall.SIGTERM; (err == nil) != wantCleanExit {
			t.Errorf("after %v: %v", signal, err)
		}
	}
}
