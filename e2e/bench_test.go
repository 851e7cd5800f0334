package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"volur/internal/testkit/sandbox"
)

type benchReport struct {
	Results []struct {
		Work, System string
		Metrics      map[string]struct {
			Median  float64
			Samples []float64
		}
	}
}

func runBench(t *testing.T, flags string, results int) benchReport {
	t.Helper()
	report := decode[benchReport](t, volur(t, "bench --json --repeat 1 --duration 200ms "+flags))
	checkNothingLeft(t)
	if len(report.Results) != results {
		t.Fatalf("got %+v", report)
	}
	return report
}

func TestTheGeneratorCrossesEveryBuiltInSystem(t *testing.T) {
	sandbox.Require(t)
	plot := filepath.Join(t.TempDir(), "plot.png")
	for flags, results := range map[string]int{
		"--system volur,bare,linux --size 64,imix --plot " + plot: 6,
		"--system volur,linux-htb-rps --hops 3 --size 1518":       2,
	} {
		// So few frames fit every ring, however long the machine stalls.
		for _, r := range runBench(t, flags+" --mpps 0.001", results).Results {
			if m := r.Metrics; m["offered_mpps"].Median > 0.00101 || m["latency_p50_us"].Median == 0 || m["reordered"].Median != 0 {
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
	if m := runBench(t, flags, 1).Results[0].Metrics; m["reordered"].Median != 0 || m["gbit_s"].Median > 0.1001 || m["gbit_s"].Median == 0 {
		t.Errorf("got %+v", m)
	}
}

func TestBenchRunsOnNamedInterfacesAndOverTCP(t *testing.T) {
	sandbox.Require(t, "ip", "iperf3")
	script := `ip link add tx0 up type veth peer in0; ip link add rx0 up type veth peer out0; ip link set in0 up; ip link set out0 up
		for nics in tx0,rx0,in0,out0 tx0,in0; do ` + binary + ` bench --repeat 1 --duration 50ms --zero-loss --nics $nics; done
		ip addr add 10.9.9.9/24 dev rx0; ` + binary + ` bench --nics tx0,rx0`
	r := finish(t, command(t, "unshare", "--net", "sh", "-ec", script))
	contains(t, r.out, "zero_loss_mpps", "  volur ", "  external ")
	contains(t, r.log, "rx0 has the address 10.9.9.9")
	if tcp := runBench(t, "--tcp --hops 2", 1).Results[0]; tcp.Metrics["gbit_s"].Median == 0 {
		t.Errorf("got %+v", tcp)
	}
}
