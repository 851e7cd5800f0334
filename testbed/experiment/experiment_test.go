package experiment

import (
	"bytes"
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/testkit/property"
	"volur/service/localize"
	"volur/testbed/workload"
	"volur/topo/graph"
	"volur/topo/predict"
)

// requiredKeys are the first three lines of every experiment in these tests.
const requiredKeys = "version: 1\ntopology: paper\nduration: 5s\n"

// fakeFiles returns a loader that opens no files, so that a fuzzed path cannot read the machine's own.
func fakeFiles() *fileLoader {
	files := newFileLoader("")
	files.loadTopology = func(string) (*graph.Topology, error) {
		return nil, input.Errorf("no such topology")
	}
	files.loadSizes = func(string, workload.Unit) (workload.Sizes, []string, error) {
		return workload.Fixed(1e6), nil, nil
	}
	return files
}

// readRuns returns the runs of the experiment that has requiredKeys and then text.
func readRuns(t rapid.TB, text string) []RunSpec {
	t.Helper()
	e, err := read("e.yaml", strings.NewReader(requiredKeys+text), fakeFiles())
	if err != nil {
		t.Fatal(err)
	}
	return e.Runs
}

func TestTheExamplesAreValid(t *testing.T) {
	paths, _ := filepath.Glob("../../examples/experiments/*.yaml")
	paths = append(paths, "../../examples/cubic-vs-bbr/cubic-vs-bbr.yaml", "../../examples/etcd/partition.yaml")
	if len(paths) == 0 {
		t.Error("there are no examples")
	}
	for _, path := range paths {
		e, err := Load(path)
		switch {
		case err != nil:
			t.Errorf("%s: %v", path, err)
		case len(e.Expect) == 0:
			t.Errorf("%s has no expectations", path)
		case e.Name+".yaml" != filepath.Base(path) && e.Name != filepath.Base(filepath.Dir(path)):
			t.Errorf("%s is named %q", path, e.Name)
		}
	}
}

const sweepOfFourPoints = `repeats: 2
seed: 7
lab: {scale: $scale, without_hostd: 25%}
workload: {command: "echo ${scale}x $HOME", hosts: "h1?"}
faults: {random: any, loss: $loss}
sweep: {scale: [10, 20], loss: [1%, 2%..3%]}
`

func TestASweepSetsItsVariables(t *testing.T) {
	runs := readRuns(t, sweepOfFourPoints)
	var got []string
	for _, run := range runs {
		hasHigherLoss := run.Faults[0].Loss > 0.01
		got = append(got, fmt.Sprint(run.ID, " ", run.Seed, " ", run.Lab.Scale, " ", hasHigherLoss))
	}
	want := []string{
		"p01-r001 7 10 false",
		"p02-r001 7 10 true",
		"p03-r001 7 20 false",
		"p04-r001 7 20 true",
		"p01-r002 8 10 false",
	}
	if len(got) != 8 || !slices.Equal(got[:len(want)], want) {
		t.Errorf("got %q, want eight runs that start with %q", got, want)
	}

	if command := runs[2].Commands[0]; command.Args[2] != "echo 20x $HOME" || len(command.Hosts) != 10 {
		t.Errorf("got the command %+v", command)
	}
}

func TestPointsShareTheirSeedsByDefault(t *testing.T) {
	runs := readRuns(t, sweepOfFourPoints)
	a, b := runs[0], runs[2] // these differ only in their scale
	if len(a.Lab.WithoutHostd) != 12 || !slices.Equal(a.Lab.WithoutHostd, b.Lab.WithoutHostd) {
		t.Errorf("the hosts without hostd are %v and %v, want the same 12", a.Lab.WithoutHostd, b.Lab.WithoutHostd)
	}
	if !slices.Equal(a.Faults[0].Nodes, b.Faults[0].Nodes) {
		t.Errorf("the faults are on %v and %v", a.Faults[0].Nodes, b.Faults[0].Nodes)
	}

	if seed := readRuns(t, sweepOfFourPoints+"same_seeds: false")[5].Seed; seed != 12 {
		t.Errorf("without same_seeds, the sixth run has the seed %d, want 12", seed)
	}
}

func TestADigestDependsOnlyOnTheRunsOwnSettings(t *testing.T) {
	runs := readRuns(t, sweepOfFourPoints)
	if runs[0].Digest == runs[2].Digest {
		t.Error("runs with different scales have the same digest")
	}
	extended := strings.Replace(sweepOfFourPoints, "repeats: 2", "repeats: 3\nexpect: recall = 1", 1)
	if readRuns(t, extended)[5].Digest != runs[5].Digest {
		t.Error("more repeats or other expectations make the finished runs useless")
	}
}

// isOnSomePath reports whether a path between any two hosts crosses a component.
func isOnSomePath(t *graph.Topology, network *predict.Network, component localize.Component) bool {
	for src := range t.Hosts {
		for dst := range t.Hosts {
			paths, err := network.Paths(t.HostAddrs(src).V4, t.HostAddrs(dst).V4)
			if err != nil {
				continue
			}
			for path := range paths {
				if localize.IsOn(component, t.Hosts[src].Name, t.Hosts[dst].Name, path) {
					return true
				}
			}
		}
	}
	return false
}

func TestRandomFaultsDifferAndLieOnSomePath(t *testing.T) {
	const faultsText = `faults:
  - {random: any, count: 3, loss: 1%..9%, at: 1s..2s}
  - {random: link, among: [agg*, core1], count: 2, down: true, at: 3s}`
	paper, _ := graph.Preset("paper")
	network := predict.Healthy(paper)

	property.Check(t, func(t *rapid.T) {
		seed := rapid.IntRange(0, 1e6).Draw(t, "seed")
		faults := readRuns(t, fmt.Sprintf("seed: %d\n%s", seed, faultsText))[0].Faults
		if !slices.IsSortedFunc(faults, func(a, b Fault) int { return cmp.Compare(a.At, b.At) }) {
			t.Fatalf("the faults are out of order: %+v", faults)
		}

		silent := faults[:3]
		for i, fault := range silent {
			if fault.At < 1 || fault.Loss < 0.01 || fault.Loss > 0.09 || len(fault.Silent) != 1 {
				t.Fatalf("fault %d does not fit its entry: %+v", i, fault)
			}
			if next := silent[(i+1)%len(silent)]; fault.Silent[0].Is(next.Silent[0]) {
				t.Fatalf("two faults are on %v", fault.Silent[0])
			}
		}
		if component := silent[0].Silent[0]; !isOnSomePath(paper, network, component) {
			t.Fatalf("no path crosses %v", component)
		}

		a, b := faults[3], faults[4]
		if a.Silent != nil || !slices.Contains(a.Nodes, "core1") || slices.Equal(a.Nodes, b.Nodes) {
			t.Fatalf("got %+v and %+v, want announced faults on two links of core1", a, b)
		}
	})
}

func TestBitErrorsAreDrawnAndScoredAsSilentFaults(t *testing.T) {
	faults := readRuns(t, "faults: {random: link, count: 2, ber: 1e-7..1e-5}")[0].Faults
	for _, fault := range faults {
		if fault.BER < 1e-7 || fault.BER > 1e-5 || fault.Seed == 0 || len(fault.Silent) != 1 {
			t.Errorf("the fault does not fit its entry: %+v", fault)
		}
	}
	if faults[0].BER == faults[1].BER {
		t.Errorf("both faults have drawn %v", faults[0].BER)
	}
}

func TestARouteFaultIsScoredAsTheEntryThatItAffects(t *testing.T) {
	for nodes, want := range map[string]string{
		"agg2, h48":          "tor12",
		"tor12, h48":         "h48",
		"agg2, tor3":         "tor3",
		"agg2, 10.0.2.3":     "tor2",
		"core1, 10.0.2.0/24": "tor2",
	} {
		runs := readRuns(t, "faults: {blackhole: true, route: ["+nodes+"]}")
		if got := runs[0].Faults[0].Silent[0]; got.Nodes[1] != want {
			t.Errorf("%s: got %v, want the entry for %s", nodes, got, want)
		}
	}
}

func TestBadExperimentsAreRefusedWithTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"repeat: 2":                                     `did you mean "repeats"`,
		"lab: {group: modulus}":                         `did you mean "modulo"`,
		"lab: {loss: 0..5}":                             "with the sign",
		"lab: {without_hostd: [h99]}":                   `unknown host "h99"`,
		"workload: {sizes: websearch}":                  "needs sizes and a load",
		"workload: {sizes: 1KB, load: 40}":              "with the sign",
		"workload: {sizes: 1KB, load: 40%}":             "above the limit",
		"workload: {sizes: 9MB, load: 4%, fan_in: 3}":   "only an incast",
		"workload: {command: ls}":                       "the hosts to run on",
		"workload: {command: ls, hosts: x*}":            `unknown host "x*"`,
		"faults: {loss: 1%}":                            "needs exactly one of",
		"faults: {link: [h1, h2], loss: 1%}":            "no link joins",
		"faults: {switch: tor1}":                        "does nothing",
		"faults: {switch: tor1, loss: 1%, at: 6s}":      "from 0s to 5s",
		"faults: {switch: tor1, loss: 9%..1%}":          "runs backwards",
		"faults: {switch: tor1, loss: 1%, count: 2}":    "for a random fault",
		"faults: {switch: tor1, match: {dst: h3}}":      `match takes text, such as "dst=h3,proto=tcp"`,
		"faults: {random: link, reboot: true}":          "only a switch can reboot",
		"faults: {random: switch, count: 33, down: on}": "no switch is left",
		"sweep: {x: [1, 2]}":                            `no setting uses the variable "x"`,
		"sweep: {x: [1, 1]}":                            "each once",
		"drain: $x\nsweep: {x: [1s, soon]}":             "(at x=soon)",
		"expect: recal > 0.5":                           `did you mean "recall"`,
		"expect: recall > 95":                           "write 95%",
		"expect: notified < 3":                          "needs a unit",
		"expect: recall":                                "is not a comparison",
		"expect: {that: recall > 0, where: {x: 1}}":     `unknown variable "x"`,
		"localize: {window: 2m}":                        "to 1m0s",
	} {
		_, err := read("e.yaml", strings.NewReader(requiredKeys+text), fakeFiles())
		if !input.IsBad(err) || !strings.HasPrefix(err.Error(), "e.yaml:4: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q on line 4", text, err, want)
		}
	}
}

func FuzzExperiment(f *testing.F) {
	f.Add([]byte(requiredKeys + `workload: [{sizes: 1MB, load: $l}, {command: [a], hosts: h1}]
faults: {random: any, loss: 1%..2%}
sweep: {l: [1%]}
expect: {that: load > 0, each: true}`))
	f.Add([]byte(application))
	f.Add([]byte(requiredKeys + inModelTime))
	f.Add([]byte(requiredKeys + `workload: {command: a, hosts: h1, output: iperf3, series: {b: {json: "c[*]", time: d}}}
faults: [{link: [{until: [a], hosts: h1, json: b}, tor1], delay: 1ms}, {random: host, pause: true}]
record: {links: h1 tor1, every: 1s}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		e, err := read("e.yaml", bytes.NewReader(text), fakeFiles())
		if err != nil {
			if !input.IsBad(err) {
				t.Errorf("the error %q is not marked as bad input", err)
			}
			return
		}
		if len(e.Runs) == 0 || e.Runs[0].Duration == 0 {
			t.Errorf("an experiment with nothing to run was accepted: %+v", e)
		}
	})
}
