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

// programsOf returns the BPF programs that a process has open.
func programsOf(pid int) (ids []ebpf.ProgramID) {
	programID := regexp.MustCompile(`prog_id:\s*(\d+)`)
	files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fdinfo/*", pid))
	for _, file := range files {
		text, _ := os.ReadFile(file)
		if match := programID.FindSubmatch(text); match != nil {
			id, _ := strconv.ParseUint(string(match[1]), 10, 32)
			ids = append(ids, ebpf.ProgramID(id))
		}
	}
	return ids
}

func TestDownCleansUpAfterAnyDamage(t *testing.T) {
	deleteFolder := func(t *testing.T, _ inspection) { must(t, os.RemoveAll("/run/volur")) }
	deleteNamespaces := func(t *testing.T, _ inspection) { finish(t, command(t, "ip", "-all", "netns", "delete")) }
	for name, damage := range map[string]func(*testing.T, inspection){
		"none": func(*testing.T, inspection) {},
		// When down runs, the supervisor may be at any stage of restarting the daemons.
		"daemons killed": func(t *testing.T, lab inspection) {
			for _, pid := range lab.PIDs {
				must(t, syscall.Kill(pid, syscall.SIGKILL))
			}
		},
		"folder deleted":     deleteFolder,
		"namespaces deleted": deleteNamespaces,
		"both deleted": func(t *testing.T, lab inspection) {
			deleteNamespaces(t, lab)
			deleteFolder(t, lab)
		},
		"record garbled, daemons stopped": func(t *testing.T, lab inspection) {
			must(t, os.WriteFile("/run/volur/fattree-4/lab.json", []byte("{"), 0o600))
			must(t, syscall.Kill(lab.PIDs[0], syscall.SIGSTOP))
		},
		"a process that ignores signals": func(t *testing.T, lab inspection) {
			const stubborn = "trap '' TERM HUP; exec sleep 600 >&- 2>&-"
			finish(t, command(t, "ip", "netns", "exec", lab.Hosts[3].Netns, "setsid", "-f", "sh", "-c", stubborn))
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
				eventually(t, "the BPF programs are unloaded", func() bool {
					program, err := ebpf.NewProgramFromID(id)
					return err != nil || program.Close() != nil
				})
			}
		})
	}
}

func TestAnInterruptedUpRollsBack(t *testing.T) {
	sandbox.Require(t)
	// Each of these files appears at a later stage of bringing the lab up.
	for _, file := range []string{
		"/run/volur/fattree-8",
		"/run/netns/volur.fattree-8.h20",
		"/run/volur/fattree-8/switchd.log",
	} {
		for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGKILL} {
			cmd := command(t, binary, "up", "fattree:8", "--wire", "veth")
			must(t, cmd.Start())
			eventually(t, file+" exists", func() bool {
				_, err := os.Stat(file)
				return err == nil
			})
			must(t, cmd.Process.Signal(signal))

			// An up that was killed cannot roll back, and one that finished first has no reason to.
			if err := cmd.Wait(); signal == syscall.SIGKILL || err == nil {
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
	commands := "mount -t tmpfs -o ro none /run/netns && " + binary + " up paper"
	r := finish(t, command(t, "unshare", "--mount", "sh", "-c", commands))
	if r.status != 1 || !strings.Contains(r.log, "read-only") {
		t.Errorf("got %+v", r)
	}
	checkNothingLeft(t)
}

func TestTwoLabsRunSideBySide(t *testing.T) {
	up(t, tiny+" --lab one", "ping")
	volur(t, "up "+tiny+" --lab one-more")
	checkFails(t, 2, "pick one with --lab", "stats")
	checkFails(t, 2, "pick one", "down")
	checkFails(t, 2, `unknown lab "two"`, "stats --lab two")
	checkFails(t, 2, "exists already", "up paper --lab one")

	volur(t, "fault add switch s1 --blackhole --lab one")
	if try(t, "exec --lab one a -- ping -c1 -W0.2 b").status != 1 {
		t.Error("a ping crossed the black hole")
	}
	volur(t, "down --lab one")
	volur(t, "exec a -- ping -c1 -W10 b")
}

func TestAnyReasonableNameWorks(t *testing.T) {
	long := strings.Repeat("é", 31)
	up(t, writeFile(t, "my+net!.yaml", `
version: 1
switches: [New York, 007, eth0]
hosts: [lo, a/b, "..", `+long+`]
links: [[lo, New York], [a/b, "007"], ["..", eth0], [`+long+`, eth0], [New York, 007], [007, eth0]]`), "ping")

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

	for line, want := range map[string]int{
		"exec a -- no-such-program": 127,
		"exec s1 -- true":           2,
		"exec c -- true":            2,
		"exec a":                    2,
	} {
		if r := try(t, line); r.status != want {
			t.Errorf("%s: got %+v, want status %d", line, r, want)
		}
	}
}

func countOpenFiles() int {
	files, _ := os.ReadDir("/proc/self/fd")
	return len(files)
}

func TestAGoTestDrivesALabAndLeaksNothing(t *testing.T) {
	sandbox.Require(t, "ping")
	filesBefore := countOpenFiles()
	ctx := t.Context()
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
	eventually(t, "the lab's file descriptors are closed", func() bool { return countOpenFiles() <= filesBefore })
}

func TestDemoAndDoctor(t *testing.T) {
	sandbox.Require(t)
	contains(t, volur(t, "demo"),
		"scaled by",
		"million packets of 64 B cross 5 switches",
		"Gbit/s over links of 10 Gbit/s",
		"48 hosts and 32 switches",
		"TRACED",
		"The flow gets 0.0 Mbit/s",
		"and lives on",
		"hear that it is link agg6 core4",
		"Gone in",
	)
	contains(t, volur(t, "doctor"), "TCP crosses it", "native mode", "offloaded ports work; back-pressure works")
	checkNothingLeft(t)
}

func TestSwitchdKeepsTheCPUsAwakeAndHasPriorityOnThem(t *testing.T) {
	lab := up(t, tiny+" --keep-awake")
	if limit, err := os.ReadFile("/dev/cpu_dma_latency"); err != nil || string(limit) != "\x00\x00\x00\x00" {
		t.Errorf("the limit on the CPUs' wake-up latency is % x, want 0: %v", limit, err)
	}

	// Not every kernel has autogroups.
	group, err := os.ReadFile(fmt.Sprintf("/proc/%d/autogroup", lab.Daemons["switchd"]))
	if err == nil && len(group) > 0 {
		contains(t, string(group), "nice -20")
	}
}
