package experiment

import (
	"bytes"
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

const head = "version: 1\ntopology: paper\nduration: 5s\n"

// noFiles keeps a fuzzed name from reading the machine's.
func noFiles() *files {
	f := newFiles("")
	f.loadTopology = func(string) (*graph.Topology, error) { return nil, input.Errorf("no such topology") }
	f.loadSizes = func(string, workload.Unit) (workload.Sizes, []string, error) { return workload.Fixed(1e6), nil, nil }
	return f
}

func mustRead(t rapid.TB, text string) *Experiment {
	t.Helper()
	e, err := read("e.yaml", strings.NewReader(text), noFiles())
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func TestTheExamplesAreValid(t *testing.T) {
	paths, _ := filepath.Glob("../../examples/experiments/*.yaml")
	for _, path := range paths {
		if e, err := Load(path); err != nil || len(e.Expect) == 0 || e.Name+".yaml" != filepath.Base(path) {
			t.Errorf("%s: %v", path, err)
		}
	}
	if len(paths) == 0 {
		t.Error("there are none")
	}
}

func TestASweepSetsItsVariablesAndKeepsItsSeeds(t *testing.T) {
	text := head + `repeats: 2
seed: 7
lab: {scale: $scale, without_hostd: 25%}
workload: {command: "echo ${scale}x $HOME", hosts: "h1?"}
faults: {random: any, loss: $loss}
sweep: {scale: [10, 20], loss: [1%, 2%..3%]}
`
	var got []string
	trials := mustRead(t, text).Trials
	for _, trial := range trials {
		got = append(got, fmt.Sprint(trial.ID, " ", trial.Seed, " ", trial.Lab.Scale, " ", trial.Faults[0].Loss > 0.01))
	}
	if want := []string{"p01-r001 7 10 false", "p02-r001 7 10 true", "p03-r001 7 20 false", "p04-r001 7 20 true", "p01-r002 8 10 false"}; len(got) != 8 || !slices.Equal(got[:5], want) {
		t.Errorf("got %q", got)
	}
	first, third := trials[0], trials[2]
	if c := third.Commands[0]; c.Args[2] != "echo 20x $HOME" || len(c.Hosts) != 10 || len(first.Lab.WithoutHostd) != 12 ||
		!slices.Equal(first.Lab.WithoutHostd, third.Lab.WithoutHostd) || !slices.Equal(first.Faults[0].Nodes, third.Faults[0].Nodes) || first.Digest == third.Digest {
		t.Errorf("got %+v and %+v", first, third)
	}
	if more := mustRead(t, strings.Replace(text, "repeats: 2", "repeats: 3\nexpect: recall = 1", 1)).Trials; more[5].Digest != trials[5].Digest {
		t.Error("more repeats or other expectations make the finished runs useless")
	}
	if apart := mustRead(t, text+"same_seeds: false").Trials; apart[5].Seed != 12 {
		t.Errorf("got seed %d", apart[5].Seed)
	}
}

func TestRandomFaultsDifferAndLieOnSomePath(t *testing.T) {
	paper, _ := graph.Preset("paper")
	network := predict.Healthy(paper)
	isUsed := func(c localize.Component) bool {
		for i := range 48 * 48 {
			src, dst := i/48, i%48
			paths, err := network.Paths(paper.HostAddrs(src).V4, paper.HostAddrs(dst).V4)
			if err == nil && slices.ContainsFunc(slices.Collect(paths), func(p predict.Path) bool { return localize.IsOn(c, paper.Hosts[src].Name, paper.Hosts[dst].Name, p) }) {
				return true
			}
		}
		return false
	}
	property.Check(t, func(t *rapid.T) {
		faults := mustRead(t, head+fmt.Sprintf(`seed: %d
faults: [{random: any, count: 3, loss: 1%%..9%%, at: 1s..2s}, {random: link, among: [agg*, core1], count: 2, down: true, at: 3s}]`, rapid.IntRange(0, 1e6).Draw(t, "seed"))).Trials[0].Faults
		for i, f := range faults[:3] {
			if f.At < 1 || f.At > faults[i+1].At || f.Loss < 0.01 || f.Loss > 0.09 || len(f.Silent) != 1 || f.Silent[0].Is(faults[(i+1)%3].Silent[0]) || i == 0 && !isUsed(f.Silent[0]) {
				t.Fatalf("got %+v", faults)
			}
		}
		if a, b := faults[3], faults[4]; a.Silent != nil || !slices.Contains(a.Nodes, "core1") || slices.Equal(a.Nodes, b.Nodes) {
			t.Fatalf("got %+v", faults)
		}
	})
}

func TestARouteFaultIsScoredAsTheEntryThatItStrikes(t *testing.T) {
	for nodes, want := range map[string]string{"agg2, h48": "tor12", "tor12, h48": "h48", "agg2, tor3": "tor3", "agg2, 10.0.2.3": "tor2", "core1, 10.0.2.0/24": "tor2"} {
		if got := mustRead(t, head+"faults: {blackhole: true, route: ["+nodes+"]}").Trials[0].Faults[0].Silent[0]; got.Nodes[1] != want {
			t.Errorf("%s: got %v", nodes, got)
		}
	}
}

func TestBadExperimentsAreRefusedWithTheirLine(t *testing.T) {
	for text, want := range map[string]string{
		"repeat: 2":                                     `did you mean "repeats"`,
		"lab: {group: modulus}":                         `did you mean "modulo"`,
		"lab: {without_hostd: [h99]}":                   `unknown host "h99"`,
		"workload: {sizes: websearch}":                  "needs sizes and a load",
		"workload: {sizes: 1KB, load: 40}":              "with the sign",
		"workload: {sizes: 1KB, load: 40%}":             "above the limit",
		"workload: {sizes: 9MB, load: 4%, fan_in: 3}":   "only an incast",
		"workload: {command: ls}":                       "where to run",
		"workload: {command: ls, hosts: x*}":            `unknown host "x*"`,
		"faults: {loss: 1%}":                            "needs one place",
		"faults: {link: [h1, h2], loss: 1%}":            "no link joins",
		"faults: {switch: tor1}":                        "does nothing",
		"faults: {switch: tor1, loss: 1%, at: 6s}":      "from 0s to 5s",
		"faults: {switch: tor1, loss: 9%..1%}":          "runs backwards",
		"faults: {switch: tor1, loss: 1%, count: 2}":    "for a random fault",
		"faults: {random: link, reboot: true}":          "only a switch can reboot",
		"faults: {random: switch, count: 33, down: on}": "no switch is left",
		"sweep: {x: [1, 2]}":                            `no setting uses the variable "x"`,
		"sweep: {x: [1, 1]}":                            "each once",
		"drain: $x\nsweep: {x: [1s, soon]}":             "(at x=soon)",
		"expect: recal > 0.5":                           `did you mean "recall"`,
		"expect: recall > 95":                           "write 95%",
		"expect: notified < 3":                          "needs a unit",
		"expect: recall":                                "no comparison",
		"expect: {that: recall > 0, where: {x: 1}}":     `unknown variable "x"`,
		"localize: {window: 2m}":                        "to 1m0s",
	} {
		if _, err := read("e.yaml", strings.NewReader(head+text), noFiles()); !input.IsBad(err) || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), "e.yaml:4: ") {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzExperiment(f *testing.F) {
	f.Add([]byte(head + "workload: [{sizes: 1MB, load: $l}, {command: [a], hosts: h1}]\nfaults: {random: any, loss: 1%..2%}\nsweep: {l: [1%]}\nexpect: {that: load > 0, each: true}"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if e, err := read("e.yaml", bytes.NewReader(text), noFiles()); err != nil && !input.IsBad(err) || err == nil && (len(e.Trials) == 0 || e.Trials[0].Duration == 0) {
			t.Errorf("got %+v, %v", e, err)
		}
	})
}
