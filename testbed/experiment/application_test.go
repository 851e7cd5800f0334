package experiment

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/internal/input"
	"volur/switchd/control"
	"volur/testbed/results"
)

const application = `version: 1
topology:
  defaults: {link: {delay: $delay}}
  switches: [s1]
  hosts: [{name: e1, command: 'serve $delay $HOME', binds: ["data:/data"]}, e2, e3, client]
  links: [[e1, s1], [e2, s1], [e3, s1], [client, s1]]
duration: 5s
before: {hosts: client, until: healthy}
workload: {name: writes, hosts: client, command: write, series: {latency: {unit: ms, take: [p99, count]}}}
faults: {at: 1s, for: 2s, partition: [{hosts: client, command: leader}, "e*"]}
changes: [{at: 3s, link: [e2, s1], jitter: 5ms}, {at: 2s, link: [e2, s1], delay: 9ms}]
after: {hosts: client, command: check, metrics: {lost: 'lost (\d+)'}}
sweep: {delay: [1ms, 2ms]}
expect: [lost = 0, latency.p99 < 20ms]
`

func readText(t *testing.T, text string) *Experiment {
	t.Helper()
	files := fakeFiles()
	files.folder = "/experiments"
	e, err := read("e.yaml", strings.NewReader(text), files)
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func TestAnInlineTopologyTakesVariablesAndTheExperimentsFolder(t *testing.T) {
	topology := readText(t, application).Runs[1].Topology
	if delay := topology.Links[0].Shapes[0].Delay; delay != 2*time.Millisecond {
		t.Errorf("the links have the delay %v", delay)
	}
	host := fmt.Sprintf("%+v", topology.Hosts[0])
	if !strings.Contains(host, "serve 2ms $HOME") || !strings.Contains(host, "/experiments/data") {
		t.Errorf("the first host is %s", host)
	}

	wrong := strings.Replace(application, "[e3, s1]", "[e3, s9]", 1)
	_, err := read("e.yaml", strings.NewReader(wrong), fakeFiles())
	if err == nil || !strings.HasPrefix(err.Error(), "e.yaml:6: ") {
		t.Errorf("got %v, want an error on the line of the links", err)
	}
}

func TestAnExperimentHasItsCommandsMetrics(t *testing.T) {
	e := readText(t, application)
	var got []string
	for _, own := range e.Own {
		got = append(got, own.Name+":"+string(own.Unit))
	}
	if want := []string{"latency.p99:s", "latency.count:", "lost:"}; !slices.Equal(got, want) {
		t.Errorf("got the metrics %q, want %q", got, want)
	}
	if bound := e.Expect[1].Bound; bound != 0.02 {
		t.Errorf("20ms was read as %v", bound)
	}
}

func TestOnlySomeExperimentsAskAboutLocalisation(t *testing.T) {
	const lossy = "faults: {switch: tor1, loss: 1%}\n"
	const measured = "after: {hosts: h1, command: a, metrics: {b: c}}\n"
	for text, want := range map[string]bool{
		"":                                      false,
		"faults: {switch: tor1, down: true}":    false,
		"expect: false_alarms = 0":              true,
		"localize: {window: 5s}":                true,
		lossy:                                   true,
		lossy + measured:                        false,
		lossy + measured + "expect: recall = 1": true,
	} {
		if got := readText(t, requiredKeys+text).AsksAboutLocalisation(); got != want {
			t.Errorf("%q: got %v", text, got)
		}
	}
}

func TestEverySettingOfACommandIsInTheDigest(t *testing.T) {
	digests := map[string]string{readText(t, application).Runs[0].Digest: "the original"}
	for old, changed := range map[string]string{
		"until: healthy":  "command: healthy",
		"name: writes":    "name: puts",
		"unit: ms":        "unit: us",
		"command: leader": "command: leader, pattern: x",
		`lost (\d+)`:      `gone (\d+)`,
		"jitter: 5ms":     "jitter: 4ms",
		"duration: 5s":    "duration: 5s\nrecord: []",
		"serve":           "listen",
	} {
		digest := readText(t, strings.Replace(application, old, changed, 1)).Runs[0].Digest
		if same, isTaken := digests[digest]; isTaken {
			t.Errorf("%q has the digest of %s", changed, same)
		}
		digests[digest] = changed
	}
}

func TestACommandsAnswerPlacesAFault(t *testing.T) {
	const lookup = "{hosts: h1, command: where}"
	for _, c := range []struct {
		fault   string
		answers []string
		want    string
		silent  int
	}{
		{"partition: %s", []string{"h2 h3\n"}, "partition h2,h3 *", 0},
		{"partition: [[h5, h6], %s]", []string{"h2"}, "partition h5,h6 h2", 0},
		{"host: %s, kill: true", []string{"h2"}, "host h2", 0},
		{"link: %s, loss: 1%%", []string{"h1, tor1"}, "link h1 tor1", 1},
		{"link: [%s, tor1], down: true", []string{"h1"}, "link h1 tor1", 0},
		{"route: [%s, %[1]s], loss: 1%%", []string{"agg1", "h48"}, "route agg1 h48", 1},
		{"host: %s, kill: true", []string{"h99"}, `unknown host "h99"`, 0},
		{"host: %s, kill: true", []string{"h1 h2"}, `not on "host h1 h2"`, 0},
		{"partition: %s", []string{" , "}, "names no node", 0},
	} {
		run := readRuns(t, "faults: {"+fmt.Sprintf(c.fault, lookup)+"}")[0]
		fault, err := run.Faults[0].Located(run.Topology, c.answers)
		got := control.DescribeLocation(fault.Fault)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, c.want) || len(fault.Silent) != c.silent {
			t.Errorf("%s with %q: got %q and %v, want %q", c.fault, c.answers, got, fault.Silent, c.want)
		}
	}
}

const inModelTime = `times: model
lab: {scale: 100}
warmup: 1ms
workload: {at: 2ms, every: 500us, timeout: 1s, hosts: h1, command: a}
faults: {at: 1500us, for: 3ms, flap: 1ms, switch: tor1}
changes: {at: 4ms, link: [h1, tor1], delay: 7us}
`

func TestModelTimeIsMultipliedByTheScale(t *testing.T) {
	for _, scale := range []string{"100", "auto"} {
		given := readRuns(t, strings.Replace(inModelTime, "100", scale, 1))[0]
		given.Lab.Scale = 100
		given.InRealTime() // This must leave the original alone.
		run := given.InRealTime().InRealTime()
		command := run.Commands[0]
		fault := run.Faults[0]
		got := fmt.Sprintln(run.Duration, run.Warmup, run.Drain, command.At, command.Every, command.Timeout,
			fault.At, fault.For, fault.Flap, run.Changes[0].At, run.Changes[0].Delay)
		if want := "8m20s 100ms 2s 200ms 50ms 1s 0.15 300ms 100ms 0.4 7us\n"; got != want {
			t.Errorf("at the scale %s, got %swant %s", scale, got, want)
		}
	}
	if drain := readRuns(t, inModelTime+"drain: 1ms")[0].InRealTime().Drain; drain != 100*time.Millisecond {
		t.Errorf("the drain is %v", drain)
	}
}

func TestChangesAreInOrderOfTime(t *testing.T) {
	changes := readText(t, application).Runs[0].Changes
	want := results.LinkChange{LinkChange: control.LinkChange{A: "e2", B: "s1", Delay: "9ms"}, At: 2}
	if len(changes) != 2 || changes[0] != want {
		t.Errorf("got %v", changes)
	}
}

func TestBadCommandsAndTimelinesAreRefusedWithTheirLine(t *testing.T) {
	const command = "{hosts: h1, command: a, %s}"
	with := func(keys string) string { return "workload: " + fmt.Sprintf(command, keys) }
	for _, c := range [][2]string{
		{with("until: b"), `leave out it or "command"`},
		{with("name: a/b"), "cannot be a name"},
		{with("every: 1ms"), "from 10ms"},
		{with("output: iperf"), `did you mean "iperf3"`},
		{with("output: iperf3, every: 1s"), `leave out "every"`},
		{with("metrics: {load: x}"), "such as my_load"},
		{with("metrics: {paper: x}"), "such as my_paper"},
		{with("metrics: {b: x}, series: {B: x}"), "give each its own"},
		{with("metrics: {b: '('}"), "not a regular expression"},
		{with("metrics: {b: {json: 'a[x]'}}"), "goes wrong at"},
		{with("metrics: {b: {json: a, pattern: a}}"), "leave out one"},
		{with("metrics: {b: {time: a}}"), "is a path in JSON"},
		{with("metrics: {b: {take: p98}}"), "value of take"},
		{with("metrics: {b: {unit: text}}"), "take: changes"},
		{"expect: bb > 1\n" + with("metrics: {bbb: x}"), "choose from bbb"},
		{"expect: b > 1\n" + with("metrics: {b: {unit: ms}}"), "needs a unit of time"},
		{"workload: {hosts: h1, until: a, every: 1s}", "stops at the first success"},
		{"after: [{hosts: h1, command: a, name: after2}, {hosts: h1, command: a}]", "two commands have the name"},
		{"before: {hosts: h1, command: a, at: 1s}", `unknown key "at"`},
		{"faults: {partition: [h1, h2, h3]}", "two sides, and not 3"},
		{"faults: {partition: [h1, h99]}", `"h99"`},
		{"faults: {partition: [h1, h2], loss: 0%}", "effects are all 0"},
		{"faults: {partition: [{hosts: h1, command: a}, x*]}", `"x*"`},
		{"faults: {host: {hosts: h1*, command: a}, kill: on}", "runs on one host"},
		{"faults: {host: [h1, {hosts: h1, command: a}], kill: on}", "too many nodes"},
		{"faults: {switch: {hosts: h1, command: a}, kill: on}", "only a host"},
		{"faults: {link: [{hosts: h1, command: a}, tor99], down: on}", `"tor99"`},
		{"changes: {link: h1, rate: 1Gbit}", "the two ends"},
		{"changes: {link: [h1, h2], rate: 1Gbit}", "no link joins"},
		{"changes: {link: [h1, tor1]}", "nothing to set"},
		{"changes: {link: [h1, tor1], rate: fast}", "rate"},
		{"changes: {link: [h1, tor1], jitter: 1s}", "jitter"},
		{"changes: {link: [h1, tor1], rate: 1Gbit, at: 6s}", "from 0s to 5s"},
		{"record: h1", "names no link"},
		{"record: {every: 1ms}", "from 10ms"},
		{"times: scaled", "value of times"},
	} {
		_, err := read("e.yaml", strings.NewReader(requiredKeys+c[0]), fakeFiles())
		if !input.IsBad(err) || !strings.HasPrefix(err.Error(), "e.yaml:4: ") || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%s: got %v, want %q on line 4", c[0], err, c[1])
		}
	}
}
