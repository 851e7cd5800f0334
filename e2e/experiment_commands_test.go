package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"volur/internal/testkit/sandbox"
	"volur/switchd/control"
	"volur/testbed/results"
)

const threeHosts = `version: 1
topology:
  defaults: {link: {rate: 10Mbit}}
  switches: [s1, s2]
  hosts: [a, b, c]
  links: [[a, s1], [b, s2], [c, s2], [s1, s2]]
`

// leaderCutOff has a service that names b as its leader after a while. The commands that come after the duration
// find out from outside whether the timeline has done its work.
const leaderCutOff = threeHosts + `duration: 500ms
drain: 60s
before:
  - {hosts: b, command: '(sleep 0.2; hostname > $VOLUR_RUN_FOLDER/leader) &'}
  - {hosts: a, until: 'test -s $VOLUR_RUN_FOLDER/leader && ping -c 1 b'}
  - {hosts: c, command: '$VOLUR fault add link c s2 --loss 50% && $VOLUR fault clear'}
workload:
  - {hosts: a, every: 100ms, command: 'cat $VOLUR_RUN_FOLDER/leader', series: {leader: {unit: text, take: changes}}}
  - {name: broken, hosts: c, command: 'echo no disk >&2; exit 3'}
faults: {at: 100ms, partition: {hosts: a, command: 'cat $VOLUR_RUN_FOLDER/leader'}}
changes: {at: 200ms, link: [s1, s2], delay: 20ms}
after:
  - {hosts: a, command: 'ping -c 1 -W 0.3 b; true', metrics: {lost: {pattern: '(\d+)% packet loss', unit: "%"}}}
  - {hosts: a, until: ping -c 1 c, metrics: {rtt: {pattern: 'time=(\S+)', unit: ms}}}
  - {name: where, hosts: a, command: 'echo $VOLUR_LAB'}
expect: [lost = 100%, rtt >= 40ms, leader.changes = 0, commands_failed = 1]
`

// onlyRun returns the record and the series of the single run in a results folder.
func onlyRun(t *testing.T, folder string) (*results.Run, []results.Series) {
	r, err := results.Read(folder)
	must(t, err)
	series, err := results.ReadSeries(folder, r.Runs[0].ID)
	must(t, err)
	return r.Runs[0], series
}

func hasSeries(all []results.Series, name string) bool {
	return slices.ContainsFunc(all, func(s results.Series) bool { return s.Name == name && len(s.Values) > 0 })
}

func TestAnExperimentCutsOffTheHostThatACommandNames(t *testing.T) {
	sandbox.Require(t, "ping")
	t.Setenv("VOLUR", binary)
	folder := filepath.Join(t.TempDir(), "out")
	r := try(t, "run --lab mine", writeFile(t, "e.yaml", leaderCutOff), "--out", folder)
	if r.status != 0 {
		t.Fatalf("%+v", r)
	}
	contains(t, r.log, `broken on c exited with status 3 after printing "no disk"`,
		filepath.Join(folder, "runs/p01-r001/broken-c.log"))
	contains(t, readFile(t, folder, "runs/p01-r001/where-a.log"), "mine\n")
	contains(t, readFile(t, folder, "summary.csv"), "1,lost,1,")
	checkNothingLeft(t)

	run, series := onlyRun(t, folder)
	if len(run.Faults) != 2 || len(run.Changes) != 1 || run.Changes[0].At < 0.2 || !hasSeries(series, "leader") {
		t.Fatalf("got the faults %+v, the changes %+v and the series %+v", run.Faults, run.Changes, series)
	}
	if added := run.Faults[0]; !added.ByCommand || added.At >= 0 || added.For == 0 || len(added.Silent) != 1 {
		t.Errorf("the fault that a command added and cleared is %+v", added)
	}
	if placed := run.Faults[1]; control.DescribeLocation(placed.Fault) != "partition b *" || placed.At < 0.1 {
		t.Errorf("the fault that a command placed is %+v", placed)
	}
}

func TestAnExperimentStopsAtARequiredCommandAndKeepsItsLog(t *testing.T) {
	sandbox.Require(t)
	for _, c := range []struct{ keys, message, log string }{
		{"before: {hosts: a, until: 'false', timeout: 300ms}", "did not succeed within", "before1-a.log"},
		{"workload: {hosts: b, command: [no-such-program], required: true}", "no-such-program", "command1-b.log"},
		{"faults: {host: {hosts: c, command: echo d}, pause: true}", `unknown host "d"`, "fault1-c.log"},
	} {
		folder := filepath.Join(t.TempDir(), "out")
		r := try(t, "run", writeFile(t, "e.yaml", threeHosts+"duration: 1h\n"+c.keys), "--out", folder)
		log := filepath.Join(folder, "runs/p01-r001.partial", c.log)
		_, err := os.Stat(log)
		if r.status != 1 || err != nil || !strings.Contains(r.log, c.message) || !strings.Contains(r.log, log) {
			t.Errorf("%s: got %+v and %v", c.keys, r, err)
		}
		checkNothingLeft(t)
	}
}

func TestAnExperimentKeepsTheLogsOfHostsOwnCommands(t *testing.T) {
	sandbox.Require(t)
	// The hosts' own commands run in the experiment's folder.
	const hosts = `[{name: a, command: 'echo serving $port; sleep 1h'},
    {name: b, command: 'until test -e stop; do sleep 0.05; done; exit 4'}, c]`
	const rest = "duration: 100ms\nsweep: {port: [80]}\n" +
		`after: {hosts: c, until: 'touch $VOLUR_EXPERIMENT_FOLDER/stop; $VOLUR logs -f b; $VOLUR logs a | grep 80'}`
	t.Setenv("VOLUR", binary)
	file := writeFile(t, "e.yaml", strings.Replace(threeHosts, "[a, b, c]", hosts, 1)+rest)
	folder := filepath.Join(t.TempDir(), "out")
	r := try(t, "run", file, "--out", folder)
	contains(t, r.log, "on b ended with status 4", filepath.Join(folder, "runs/p01-r001/hosts/b.log"))
	contains(t, readFile(t, folder, "runs/p01-r001/hosts/a.log"), "serving 80")
	if run, _ := onlyRun(t, folder); len(run.Failures) != 1 {
		t.Errorf("got the failures %+v", run.Failures)
	}
	checkNothingLeft(t)
}

func TestAnExperimentLeavesALabOfTheSameNameAlone(t *testing.T) {
	up(t, "dumbbell:1 --lab mine")
	file := writeFile(t, "e.yaml", threeHosts+"duration: 1s")
	checkFails(t, 2, "mine", "run --lab mine", file, "--out", filepath.Join(t.TempDir(), "out"))
	volur(t, "exec h2 -- true")
}

// iperf3InModelTime sends 1 Mbit/s for one second of real time.
const iperf3InModelTime = `version: 1
topology: dumbbell:1,100Mbit,100us,100KB
lab: {scale: 10}
times: model
duration: 100ms
drain: 6s
before:
  - {hosts: h2, command: 'iperf3 --server &'}
  - {hosts: h2, until: 'ss -tln | grep :5201'}
workload: {name: flow, hosts: h1, command: 'iperf3 -c h2 -b 1M -l 1K -t $VOLUR_DURATION -J', output: iperf3}
`

func TestAnExperimentReadsIperf3InModelTime(t *testing.T) {
	sandbox.Require(t, "iperf3", "ss")
	folder := filepath.Join(t.TempDir(), "out")
	volur(t, "run", writeFile(t, "e.yaml", iperf3InModelTime), "--out", folder)

	type iperf3Report struct {
		Start struct {
			Test struct{ Duration int } `json:"test_start"`
		}
		End struct {
			Received struct {
				Rate float64 `json:"bits_per_second"`
			} `json:"sum_received"`
		}
	}
	report := decode[iperf3Report](t, readFile(t, folder, "runs/p01-r001/flow-h1.log"))
	run, series := onlyRun(t, folder)
	got := fmt.Sprint(run.Seconds, report.Start.Test.Duration, run.Values["flow.throughput"], run.Failures)
	if want := fmt.Sprint(1, 1, 10*report.End.Received.Rate, []string{}); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if !hasSeries(series, "flow") || !hasSeries(series, "s1>s2") {
		t.Errorf("got the series %+v", series)
	}
}
