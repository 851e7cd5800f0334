package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"volur/internal/testkit/sandbox"
)

// A benchResult is one of the results in the output of `volur bench --json`.
type benchResult struct {
	Work    string
	System  string
	Skipped string
	Metrics map[string]struct {
		Median  float64
		Samples []float64
	}
}

func (r benchResult) median(metric string) float64 { return r.Metrics[metric].Median }

// runBench runs a short benchmark, and expects a number of results.
func runBench(t *testing.T, flags string, wantResults int) []benchResult {
	t.Helper()
	output := volur(t, "bench --json --repeat 1 --duration 200ms "+flags)
	results := decode[struct{ Results []benchResult }](t, output).Results
	checkNothingLeft(t)
	if len(results) != wantResults {
		t.Fatalf("got %+v, want %d results", results, wantResults)
	}
	return results
}

func TestTheGeneratorCrossesEveryBuiltInSystem(t *testing.T) {
	sandbox.Require(t)
	plot := filepath.Join(t.TempDir(), "plot.png")
	for flags, wantResults := range map[string]int{
		"--system volur,bare,linux --size 64,imix --plot " + plot:      6,
		"--system volur,volur-veth,linux-htb-rps --hops 3 --size 1518": 3,
	} {
		// At this rate all the frames fit in every ring, however long the machine stalls.
		for _, r := range runBench(t, flags+" --mpps 0.001", wantResults) {
			if r.median("offered_mpps") > 0.00101 || r.median("latency_p50_us") == 0 || r.median("reordered") != 0 {
				t.Errorf("got %+v", r)
			}
		}
	}
	if _, err := os.Stat(plot); err != nil {
		t.Error(err)
	}
}

func TestSeveralWorkersKeepOrderAndALinksRate(t *testing.T) {
	sandbox.Require(t)
	flags := "--hops 2 --size 1518 --rate 100Mbit --cpus 0,0 --generator-cpus 0,0 --mpps 0.02 --duration 1s"
	r := runBench(t, flags, 1)[0]
	if gigabits := r.median("gbit_s"); r.median("reordered") != 0 || gigabits > 0.1001 || gigabits == 0 {
		t.Errorf("got %+v", r)
	}
}

func TestBenchRunsOnNamedInterfacesAndOverTCP(t *testing.T) {
	sandbox.Require(t, "ip", "iperf3")
	// The script's last benchmark is refused, because one of its interfaces has an address.
	commands := `volur=` + binary + `
		ip link add tx0 up type veth peer in0
		ip link add rx0 up type veth peer out0
		ip link set in0 up
		ip link set out0 up
		for nics in tx0,rx0,in0,out0 tx0,in0; do
			$volur bench --repeat 1 --duration 50ms --zero-loss --nics $nics
		done
		ip addr add 10.9.9.9/24 dev rx0
		$volur bench --nics tx0,rx0`
	r := finish(t, command(t, "unshare", "--net", "sh", "-ec", commands))
	contains(t, r.out, "zero_loss_mpps", "  volur ", "  external ")
	contains(t, r.log, "rx0 has the address 10.9.9.9")

	if tcp := runBench(t, "--tcp --hops 2", 1)[0]; tcp.median("gbit_s") == 0 {
		t.Errorf("got %+v", tcp)
	}
}

func TestBenchComparesHostPortsWithPeers(t *testing.T) {
	sandbox.Require(t, "iperf3")
	// With only iperf3 to be found, the suite skips Mininet, which is slow to start.
	tools := t.TempDir()
	iperf3, err := exec.LookPath("iperf3")
	must(t, err)
	must(t, os.Symlink(iperf3, filepath.Join(tools, "iperf3")))
	cmd := command(t, binary, "bench", "suite", "ports", "--json", "--repeat", "1", "--duration", "200ms")
	cmd.Env = append(cmd.Environ(), "PATH="+tools)

	report := decode[struct {
		Results []benchResult
		Targets []struct{ What string }
	}](t, finish(t, cmd).out)
	checkNothingLeft(t)
	if len(report.Results) != 11 || len(report.Targets) != 5 {
		t.Fatalf("got %+v, want 11 results and 5 targets", report)
	}
	for _, r := range report.Results {
		isMininet := strings.HasPrefix(r.System, "mininet")
		if isMininet != (r.Skipped != "") || !isMininet && r.median("gbit_s") == 0 {
			t.Errorf("got %+v", r)
		}
		if _, judged := r.Metrics["faithful"]; judged != strings.HasPrefix(r.System, "volur") {
			t.Errorf("got %+v, want faithfulness for Volur alone", r)
		}
	}
}
