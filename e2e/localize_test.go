package e2e

import (
	"bufio"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"volur/testbed"
)

// finding has the fields that programs are promised.
type finding struct {
	Suspects []struct {
		Kind         string
		Nodes        []string
		Loss         float64
		Alternatives []testbed.Component
	}
	ProbesSent int `json:"probes_sent"`
}

func localize(t testing.TB) finding { return decode[finding](t, volur(t, "localize --json")) }

// awaitSuspect waits until one component is named, and nothing else.
func awaitSuspect(t testing.TB, kind string, nodes ...string) (f finding) {
	t.Helper()
	eventually(t, fmt.Sprint(kind, " ", nodes, " alone is named"), func() bool {
		f = localize(t)
		return len(f.Suspects) == 1 && f.Suspects[0].Kind == kind && slices.Equal(slices.Sorted(slices.Values(f.Suspects[0].Nodes)), slices.Sorted(slices.Values(nodes)))
	})
	return f
}

func streamToH16(t testing.TB, lab *testbed.Lab, src string) *stream {
	client, server := connect(t, lab, src, "h16", false)
	return startStream(t, client, server)
}

func crosses(path string, a, b string) bool {
	return strings.Contains(path, a+","+b) || strings.Contains(path, b+","+a)
}

func TestHostsSteerRoundASuspectAndReturnWhenItHeals(t *testing.T) {
	up(t, "fattree:4 --scale 20 --congestion dctcp")
	lab := openLab(t)
	s := streamToH16(t, lab, "h1")
	awaitSpares(t)
	volur(t, "reroute h1 h16 --via core1")
	watch := command(t, binary, "localize", "--watch", "--json")
	lines, err := watch.StdoutPipe()
	must(t, err)
	must(t, watch.Start())
	defer func() { _, _ = watch.Process.Kill(), watch.Wait() }()

	volur(t, "fault add link agg1 core1 --loss 5%")
	if loss := awaitSuspect(t, "link", "agg1", "core1").Suspects[0].Loss; loss < 0.01 || loss > 0.25 {
		t.Errorf("the loss is put at %v", loss)
	}
	for scanner := bufio.NewScanner(lines); !strings.Contains(scanner.Text(), `"nodes":["agg1","core1"]`); {
		if !scanner.Scan() {
			t.Fatal("--watch never named it")
		}
	}
	isOnIt := func(f testbed.Flow) bool {
		return crosses(f.Hops.String(), "agg1", "core1") || crosses(f.ReverseHops.String(), "agg1", "core1")
	}
	eventually(t, "the connection is off it", func() bool { return !isOnIt(reportOfH1(t).Flows[0]) })
	eventually(t, "new connections have a detour", func() bool { return reportOfH1(t).Entries["placements"] > 0 })
	s.flows()

	saved := filepath.Join(t.TempDir(), "counts.csv")
	volur(t, "localize --save", saved)
	contains(t, volur(t, "localize", saved), "link agg1 core1")

	volur(t, "fault clear")
	eventually(t, "it has healed", func() bool { return len(localize(t).Suspects) == 0 })
	eventually(t, "the connection is back", func() bool {
		r := reportOfH1(t)
		return strings.Contains(r.Flows[0].Hops.String(), "core1") && r.Entries["placements"] == 0
	})
	s.flows()
}

// The localiser is told of no fault, so one that is none of Volur's must be found just the same.
func TestLossThatVolurDidNotInjectIsFound(t *testing.T) {
	up(t, "fattree:4 --scale 20")
	lab := openLab(t)
	const next, drop = -1, 2
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, License: "MIT", Instructions: asm.Instructions{
		asm.FnGetPrandomU32.Call(), asm.Mov.Reg(asm.R1, asm.R0), asm.And.Imm(asm.R1, 7), asm.Mov.Imm(asm.R0, next),
		asm.JNE.Imm(asm.R1, 0, "end"), asm.Mov.Imm(asm.R0, drop), asm.Return().WithSymbol("end"),
	}})
	must(t, err)
	defer program.Close()
	var attached link.Link
	must(t, lab.Do("h16", func() error {
		device, err := net.InterfaceByName("eth0")
		if err == nil {
			attached, err = link.AttachTCX(link.TCXOptions{Interface: device.Index, Program: program, Attach: ebpf.AttachTCXIngress, Anchor: link.Head()})
		}
		return err
	}))
	defer attached.Close()
	streamToH16(t, lab, "h1")
	awaitSuspect(t, "link", "tor8", "h16")
	if faults, lost := volur(t, "fault ls --json"), stats(t).Drops["fault"]; strings.TrimSpace(faults) != "[]" || lost > 0 {
		t.Errorf("Volur has the faults %s, and lost %d frames", faults, lost)
	}
}

func TestProbesFindFaultsOfOtherSorts(t *testing.T) {
	for _, c := range []struct{ options, fault, named string }{
		{"", "switch tor8 --corrupt 10%", "switch tor8"},
		{"", "route tor1 h16 --loss 10%", "route tor1 tor8"},
		{"--without-hostd h15,h16", "link h16 tor8 --loss 10%", "link h16 tor8"},
	} {
		t.Run(c.fault, func(t *testing.T) {
			up(t, "fattree:4 --scale 20 "+c.options)
			s := streamToH16(t, openLab(t), "h1")
			volur(t, "fault add "+c.fault)
			if words := strings.Fields(c.named); awaitSuspect(t, words[0], words[1:]...).ProbesSent == 0 || s.failure.Load() != nil && !strings.Contains(c.fault, "corrupt") {
				t.Errorf("no probes were sent, or the stream broke: %v", s.failure.Load())
			}
		})
	}
}

func TestOverflowingQueuesRaiseNoAlarm(t *testing.T) {
	up(t, "fattree:4 --scale 20 --congestion cubic")
	lab := openLab(t)
	for i := range 12 {
		streamToH16(t, lab, fmt.Sprint("h", i+1))
	}
	eventually(t, "congestion has been probed", func() bool {
		f := localize(t)
		if len(f.Suspects) > 0 {
			t.Fatalf("got %+v", f)
		}
		return f.ProbesSent > 2000 && stats(t).Drops["queue_full"] > 200
	})
}
