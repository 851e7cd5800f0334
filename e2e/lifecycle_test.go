package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cilium/ebpf"

	"volur/internal/testkit/sandbox"
	"volur/testbed"
)

// programsOf returns the BPF programs that a process holds.
func programsOf(pid int) (ids []ebpf.ProgramID) {
	files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fdinfo/*", pid))
	for _, file := range files {
		text, _ := os.ReadFile(file)
		if match := regexp.MustCompile(`prog_id:\s*(\d+)`).FindSubmatch(text); match != nil {
			id, _ := strconv.ParseUint(string(match[1]), 10, 32)
			ids = append(ids, ebpf.ProgramID(id))
		}
	}
	return ids
}

func TestDownCleansUpAfterAnyDamage(t *testing.T) {
	killDaemons := func(t *testing.T, lab inspection) {
		for _, pid := range lab.PIDs {
			must(t, syscall.Kill(pid, syscall.SIGKILL))
		}
	}
	for name, damage := range map[string]func(*testing.T, inspection){
		"none": func(*testing.T, inspection) {},
		"daemons killed": func(t *testing.T, lab inspection) {
			killDaemons(t, lab) // and the supervisor may be at any stage of bringing them back
		},
		"folder deleted":     func(t *testing.T, _ inspection) { must(t, os.RemoveAll("/run/volur")) },
		"namespaces deleted": func(t *testing.T, _ inspection) { finish(t, command(t, "ip", "-all", "netns", "delete")) },
		"both deleted": func(t *testing.T, _ inspection) {
			finish(t, command(t, "ip", "-all", "netns", "delete"))
			must(t, os.RemoveAll("/run/volur"))
		},
		"record garbled, daemons stopped": func(t *testing.T, lab inspection) {
			must(t, os.WriteFile("/run/volur/fattree-4/lab.json", []byte("{"), 0o600))
			must(t, syscall.Kill(lab.PIDs[0], syscall.SIGSTOP))
		},
		"a stranger that ignores signals": func(t *testing.T, lab inspection) {
			finish(t, command(t, "ip", "netns", "exec", lab.Hosts[3].Netns, "setsid", "-f", "sh", "-c", "trap '' TERM HUP; exec sleep 600 >&- 2>&-"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			lab := up(t, "fattree:4", "ip", "iperf3")
			programs := append(programsOf(lab.Daemons["switchd"]), programsOf(lab.Daemons["hostd"])...)
			volur(t, "exec h1 -- iperf3 --server --daemon")
			damage(t, lab)
			contains(t, volur(t, "down"), "fattree-4 is removed")
			checkNothingLeft(t)
			for _, id := range programs {
				eventually(t, "the programs are unloaded", func() bool {
					program, err := ebpf.NewProgramFromID(id)
					return err != nil || program.Close() != nil
				})
			}
		})
	}
}

func TestAnInterruptedUpRollsBack(t *testing.T) {
	sandbox.Require(t)
	for _, stage := range []string{"/run/volur/fattree-8", "/run/netns/volur.fattree-8.h20", "/run/volur/fattree-8/switchd.log"} {
		for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
			cmd := command(t, binary, "up", "fattree:8", "--wire", "veth")
			must(t, cmd.Start())
			eventually(t, stage+" exists", func() bool { _, err := os.Stat(stage); return err == nil })
			must(t, cmd.Process.Signal(signal))
			if err := cmd.Wait(); signal == syscall.SIGKILL || err == nil { // only down can clean up after these
				volur(t, "down")
			}
			checkNothingLeft(t)
		}
	}
}

func TestAFailedUpRollsBack(t *testing.T) {
	sandbox.Require(t)
	must(t, os.MkdirAll("/run/netns", 0o755))
	// With /run/netns read-only, up fails after it has made the lab's folder.
	r := finish(t, command(t, "unshare", "--mount", "sh", "-c", "mount -t tmpfs -o ro none /run/netns && "+binary+" up paper"))
	if r.status != 1 || !strings.Contains(r.log, "read-only") {
		t.Errorf("got %+v", r)
	}
	checkNothingLeft(t)
}

func TestLabsStandSideBySide(t *testing.T) {
	up(t, tiny+" --lab one", "ping")
	volur(t, "up "+tiny+" --lab one-more")
	for line, want := range map[string]string{"stats": "pick one with --lab", "down": "pick one", "stats --lab two": `unknown lab "two"`, "up paper --lab one": "exists already"} {
		if r := try(t, line); r.status != 2 || !strings.Contains(r.log, want) {
			t.Errorf("%s: got %+v", line, r)
		}
	}
	volur(t, "fault add switch s1 --blackhole --lab one")
	if try(t, "exec --lab one a -- ping -c1 -W0.2 b").status != 1 {
		t.Error("a ping crossed the black hole")
	}
	volur(t, "down --lab one")
	volur(t, "exec a -- ping -c1 -W10 b")
}

func TestAnyReasonableNameWorks(t *testing.T) {
	long := strings.Repeat("é", 31)
	up(t, writeFile(t, "my+net!.yaml", `{version: 1, switches: [New York, 007, eth0], hosts: [lo, a/b, "..", `+long+`],
links: [[lo, New York], [a/b, "007"], ["..", eth0], [`+long+`, eth0], [New York, 007], [007, eth0]]}`), "ping")
	for _, host := range []string{"a/b", "..", long} {
		contains(t, volur(t, "exec", host, "--", "sh", "-c", "uname -n; ping -c1 -W10 lo"), host+"\n", "1 received")
	}
	contains(t, volur(t, "steer lo .. --dport 1 --via", "New York,007"), "eth0")
	contains(t, volur(t, "fault add link --down", "New York", "007"), "Fault 1")
	contains(t, volur(t, "ls"), "my-net")
}

func TestExecIsLikeRunningTheCommand(t *testing.T) {
	up(t, tiny)
	shell := command(t, binary, "shell", "b")
	shell.Env = append(os.Environ(), "SHELL=/bin/sh")
	shell.Stdin = strings.NewReader("ls /sys/class/net; pwd; exit 7")
	folder, _ := os.Getwd()
	if r := finish(t, shell); r.status != 7 || r.out != "eth0\nlo\n"+folder+"\n" {
		t.Errorf("got %+v", r)
	}
	for line, want := range map[string]int{"exec a -- no-such-program": 127, "exec s1 -- true": 2, "exec c -- true": 2, "exec a": 2} {
		if r := try(t, line); r.status != want {
			t.Errorf("%s: got %+v", line, r)
		}
	}
}

func TestAGoTestDrivesALabAndLeaksNothing(t *testing.T) {
	sandbox.Require(t, "ping")
	descriptors := func() int { files, _ := os.ReadDir("/proc/self/fd"); return len(files) }
	before, ctx := descriptors(), t.Context()
	lab, err := testbed.Up(ctx, tiny, testbed.Options{})
	must(t, err)
	defer downAll(t)
	ping := func() error { return lab.Command(ctx, "a", "ping", "-c1", "-W2", "b").Run() }
	id, err := lab.AddFault(ctx, testbed.Fault{Kind: testbed.OnLink, Nodes: []string{"s1", "s2"}, Down: true})
	must(t, err)
	if ping() == nil {
		t.Error("a ping crossed a link that is down")
	}
	must(t, lab.ClearFaults(ctx, id))
	must(t, lab.Converge(ctx))
	must(t, ping())
	must(t, lab.Down())
	checkNothingLeft(t)
	eventually(t, "no descriptor is left", func() bool { return descriptors() <= before })
}

func TestSwitchdRunsAloneAndSparesInterfacesInUse(t *testing.T) {
	sandbox.Require(t, "ip", "ping")
	topology, _ := filepath.Abs(tiny)
	config := writeFile(t, "switchd.yaml", "{version: 1, topology: "+topology+", ports: [{switch: s1, to: a, interface: p1}, {switch: s2, to: b, interface: p2}]}")
	shell := func(script string) result { return finish(t, command(t, "sh", "-ec", script)) }
	defer shell("ip -all netns delete")
	contains(t, shell(`ip netns add box; for n in 1 2; do ip netns add m$n; ip -n box link add p$n up numrxqueues 3 numtxqueues 3 type veth peer eth0 numrxqueues 3 numtxqueues 3 netns m$n
		ip -n m$n addr add 10.0.$n.2/24 dev eth0; ip -n m$n link set eth0 up; ip -n m$n route add default via 10.0.$n.1; done
		ip -n box addr add 10.9.9.9/24 dev p2; ip netns exec box `+binary+` switchd --config `+config).log, "p2 has the address 10.9.9.9")
	shell("ip -n box addr flush dev p2")
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} { // the second start finds the queues and socket of the first
		daemon := command(t, "ip", "netns", "exec", "box", binary, "switchd", "--config", config)
		must(t, daemon.Start())
		eventually(t, "a ping crosses", func() bool { return shell("ip netns exec m1 ping -c1 -W0.3 10.0.2.2").status == 0 })
		must(t, daemon.Process.Signal(signal))
		if err := daemon.Wait(); (err == nil) != (signal == syscall.SIGTERM) {
			t.Errorf("after %v: %v", signal, err)
		}
	}
}

func TestDemoAndDoctor(t *testing.T) {
	sandbox.Require(t)
	contains(t, volur(t, "demo"), "scaled by", "48 hosts and 32 switches", "TRACED", "The flow gets 0.0 Mbit/s", "and lives on", "hear that it is link agg6 core4", "Gone in")
	contains(t, volur(t, "doctor"), "TCP crosses it", "native mode")
	checkNothingLeft(t)
}

func TestSwitchdKeepsTheCPUsAwakeAndComesFirstOnThem(t *testing.T) {
	lab := up(t, "../examples/tiny.yaml --keep-awake")
	if limit, err := os.ReadFile("/dev/cpu_dma_latency"); err != nil || string(limit) != "\x00\x00\x00\x00" {
		t.Errorf("CPUs may take % x to wake: %v", limit, err)
	}
	if group, err := os.ReadFile(fmt.Sprintf("/proc/%d/autogroup", lab.Daemons["switchd"])); err == nil && len(group) > 0 {
		contains(t, string(group), "nice -20")
	}
}
