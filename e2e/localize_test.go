package e2e

import (
	"bufio"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"volur/testbed"
)

// A finding is the output of `volur localize --json`.
type finding struct {
	Suspects  []testbed.Suspect
	Congested []testbed.Component
	Delayed   []struct {
		testbed.Component
		Added time.Duration `json:"added_ns"`
	}
	ProbesSent int `json:"probes_sent"`
}

// localize does not use volur, which waits only a second for output. A test with many connections may stall for longer.
func localize(t testing.TB) finding {
	t.Helper()
	output, err := command(t, binary, "localize", "--json").Output()
	must(t, err)
	return decode[finding](t, string(output))
}

// awaitSuspect waits until a component is the only suspect. Its nodes may be given in any order.
func awaitSuspect(t testing.TB, kind string, nodes ...string) (f finding) {
	t.Helper()
	sorted := func(names []string) []string { return slices.Sorted(slices.Values(names)) }
	eventually(t, fmt.Sprintf("%s %v is the only suspect", kind, nodes), func() bool {
		f = localize(t)
		if len(f.Suspects) != 1 {
			return false
		}
		suspect := f.Suspects[0]
		return string(suspect.Kind) == kind && slices.Equal(sorted(suspect.Nodes), sorted(nodes))
	})
	return f
}

// crossesLink reports whether either of a connection's paths has the link between two switches.
func crossesLink(flow testbed.Flow, a, b string) bool {
	paths := flow.Hops.String() + " " + flow.ReverseHops.String()
	return strings.Contains(paths, a+","+b) || strings.Contains(paths, b+","+a)
}

func TestHostsSteerRoundASuspectAndReturnWhenItHeals(t *testing.T) {
	up(t, "fattree:4 --scale 20 --congestion dctcp")
	s := streamToH16(t, openLab(t), "h1")
	awaitBackupPaths(t)
	volur(t, "reroute h1 h16 --via core1")

	watch := command(t, binary, "localize", "--watch", "--json")
	watchOutput, err := watch.StdoutPipe()
	must(t, err)
	must(t, watch.Start())
	defer killAndReap(watch)

	// The localiser finds the fault.
	volur(t, "fault add link agg1 core1 --loss 5%")
	if loss := awaitSuspect(t, "link", "agg1", "core1").Suspects[0].Loss; loss < 0.01 || loss > 0.25 {
		t.Errorf("the loss is estimated at %v", loss)
	}
	lines := bufio.NewScanner(watchOutput)
	for !strings.Contains(lines.Text(), `"nodes":["agg1","core1"]`) {
		if !lines.Scan() {
			t.Fatal("--watch never named the link")
		}
	}

	// The hosts avoid it.
	eventually(t, "the connection has left the link", func() bool {
		return !crossesLink(reportOfH1(t).Flows[0], "agg1", "core1")
	})
	eventually(t, "a placement keeps new connections off the link", func() bool {
		return reportOfH1(t).Entries["placements"] > 0
	})
	s.awaitProgress()

	// Saved counts give the same suspect.
	saved := filepath.Join(t.TempDir(), "counts.csv")
	volur(t, "localize --save", saved)
	contains(t, volur(t, "localize", saved), "link agg1 core1")

	volur(t, "fault clear")
	eventually(t, "there is no suspect", func() bool { return len(localize(t).Suspects) == 0 })
	eventually(t, "the connection is back on its path", func() bool {
		report := reportOfH1(t)
		return strings.Contains(report.Flows[0].Hops.String(), "core1") && report.Entries["placements"] == 0
	})
	s.awaitProgress()
}

// loadDropper loads a tc program that drops one packet in eight, at random.
func loadDropper(t *testing.T) *ebpf.Program {
	const tcxNext, tcxDrop = -1, 2
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Type:    ebpf.SchedCLS,
		License: "MIT",
		Instructions: asm.Instructions{
			asm.FnGetPrandomU32.Call(),
			asm.Mov.Reg(asm.R1, asm.R0),
			asm.And.Imm(asm.R1, 7),
			asm.Mov.Imm(asm.R0, tcxNext),
			asm.JNE.Imm(asm.R1, 0, "end"),
			asm.Mov.Imm(asm.R0, tcxDrop),
			asm.Return().WithSymbol("end"),
		},
	})
	must(t, err)
	return program
}

// The localiser is never told about faults, so it must also find one that Volur did not inject.
func TestLossThatVolurDidNotInjectIsFound(t *testing.T) {
	up(t, "fattree:4 --scale 20")
	lab := openLab(t)
	dropper := loadDropper(t)
	defer dropper.Close()

	var attached link.Link
	must(t, lab.Do("h16", func() error {
		device, err := net.InterfaceByName("eth0")
		if err != nil {
			return err
		}
		attached, err = link.AttachTCX(link.TCXOptions{
			Interface: device.Index,
			Program:   dropper,
			Attach:    ebpf.AttachTCXIngress,
			Anchor:    link.Head(),
		})
		return err
	}))
	defer attached.Close()

	streamToH16(t, lab, "h1")
	awaitSuspect(t, "link", "tor8", "h16")

	faults := strings.TrimSpace(volur(t, "fault ls --json"))
	if dropped := stats(t).Drops["fault"]; faults != "[]" || dropped > 0 {
		t.Errorf("Volur has the faults %s, which dropped %d frames", faults, dropped)
	}
}

func TestProbesFindFaultsOfOtherKinds(t *testing.T) {
	for _, c := range []struct {
		flags   string
		fault   string
		suspect string
		// mayBreakStream skips the check that the stream stays intact.
		mayBreakStream bool
	}{
		{fault: "switch tor8 --corrupt 10%", suspect: "switch tor8", mayBreakStream: true},
		{fault: "route tor1 h16 --loss 10%", suspect: "route tor1 tor8"},
		{flags: "--without-hostd h15,h16", fault: "link h16 tor8 --loss 10%", suspect: "link h16 tor8"},
	} {
		t.Run(c.fault, func(t *testing.T) {
			up(t, "fattree:4 --scale 20 "+c.flags)
			s := streamToH16(t, openLab(t), "h1")
			volur(t, "fault add "+c.fault)

			kind, nodes, _ := strings.Cut(c.suspect, " ")
			if awaitSuspect(t, kind, strings.Fields(nodes)...).ProbesSent == 0 {
				t.Error("no probes were sent")
			}
			if !c.mayBreakStream {
				s.checkIntact()
			}
		})
	}
}

func TestOverflowingQueuesMakeNoSuspect(t *testing.T) {
	up(t, "fattree:4 --scale 20 --congestion cubic")
	lab := openLab(t)
	for i := range 12 {
		streamToH16(t, lab, fmt.Sprint("h", i+1))
	}
	eventually(t, "queues have overflowed and been probed", func() bool {
		f := localize(t)
		if len(f.Suspects) > 0 {
			t.Fatalf("got %+v", f)
		}
		return f.ProbesSent > 2000 && stats(t).Drops["queue_full"] > 200
	})
}
