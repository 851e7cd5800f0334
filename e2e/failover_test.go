package e2e

import (
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"
)

// survivable is a leaf-spine topology. Its last two racks and spines can stand alone, and still have two paths.
const survivable = `
version: 1
name: survivable
switches: [t1, t2, t3, t4, s1, s2, s3, s4]
hosts: [a, b, c, d]
links: [[a, t1], [b, t2], [c, t3], [d, t4],
  [t1, s1], [t1, s2], [t1, s3], [t1, s4], [t2, s1], [t2, s2], [t2, s3], [t2, s4],
  [t3, s1], [t3, s2], [t3, s3], [t3, s4], [t4, s1], [t4, s2], [t4, s3], [t4, s4]]`

// heldVersion returns the version of the switch state that a host's hostd holds.
func heldVersion(t *testing.T, host string) uint64 {
	return decode[struct{ Version uint64 }](t, volur(t, "flows --json "+host)).Version
}

// awaitService waits until the service on a machine is in use, and some hosts hold its version, which must be later
// than a given one. It returns that version.
func awaitService(t *testing.T, machine string, after uint64, hosts ...string) (version uint64) {
	t.Helper()
	type machineInUse struct {
		Name string `json:"service_machine"`
	}
	eventually(t, "the hosts have the state of the service on "+machine, func() bool {
		version = decode[struct{ Service struct{ Version uint64 } }](t, volur(t, "flows --json")).Service.Version
		isBehind := func(host string) bool { return heldVersion(t, host) != version }
		return version > after && !slices.ContainsFunc(hosts, isBehind) &&
			decode[machineInUse](t, volur(t, "inspect --json")).Name == machine
	})
	return version
}

// checkHostsHearOfAChange takes a link down, and expects a host to hear of it. It returns the host's new version.
func checkHostsHearOfAChange(t *testing.T, host, link string) uint64 {
	t.Helper()
	before := heldVersion(t, host)
	volur(t, "fault add link --down "+link)
	must(t, openLab(t).Converge(t.Context()))
	after := heldVersion(t, host)
	if after <= before {
		t.Fatalf("%s has version %d after %d", host, after, before)
	}
	return after
}

// checkVerifies expects `volur verify` to find no difference, and some paths that are whole.
func checkVerifies(t *testing.T) {
	t.Helper()
	if r := decode[struct{ Matched int }](t, volur(t, "verify --json --count 24")); r.Matched == 0 {
		t.Error("no header has arrived")
	}
}

func TestThreeMachinesOutliveTheFirstAndTheSecond(t *testing.T) {
	f := newFleet(t, 3)
	machines := f.machinesFile("nodes: [a, t1, s1]", "nodes: [b, t2, s2]", "nodes: [c, d, t3, t4, s3, s4]")
	topology := writeFile(t, "survivable.yaml", survivable)
	lab := decode[inspection](t, volur(t, "up --json --rate 20Mbit --machines "+machines, topology))
	t.Cleanup(func() {
		if t.Failed() {
			for n := range f.inits {
				t.Logf("the logs of m%d:\n%s", n, f.on(n, "tail -n 30 /run/volur/*/*.log || true"))
			}
		}
	})
	version := awaitService(t, "m1", 0, "a", "b", "c")
	random := rand.New(rand.NewPCG(9, 0))

	// This connection must outlive all that follows.
	volur(t, "exec d -- iperf3 --server --daemon")
	awaitIperfServer(t, "d")
	volur(t, "exec c -- sh -c", "iperf3 --time 600 --bitrate 4M --cport 40000 --client d >/dev/null 2>&1 &")
	connection := func() (spine string, sent uint64) {
		for _, flow := range decode[hostdReport](t, volur(t, "flows --json --open c")).Flows {
			if flow.SrcPort == 40000 && len(flow.Hops) == 3 {
				return flow.Hops[1].Switch, flow.Sent
			}
		}
		return "", 0
	}

	// While m1 is cut off, the commands follow the larger side, although m1 still answers them.
	f.cutOff(1)
	awaitService(t, "m2", version, "b", "c")
	version = checkHostsHearOfAChange(t, "b", "t2 s3")
	volur(t, "fault clear")
	f.reconnect(1)
	version = awaitService(t, "m1", version, "a", "b", "c")
	must(t, openLab(t).Converge(t.Context()))
	checkPredictions(t, f.withLiveHosts(lab), random, 16)

	// The first machine dies with the connection on it. What that loses is no silent fault.
	volur(t, "reroute c d --sport 40000 --via s1")
	f.kill(1)
	awaitService(t, "m2", version, "b", "c")
	version = checkHostsHearOfAChange(t, "c", "t2 s4")
	checkPredictions(t, f.withLiveHosts(lab), random, 16)
	checkVerifies(t)
	checkFramesAccounted(t, stats(t))
	if found := localize(t); len(found.Suspects) > 0 {
		t.Errorf("the dead machine has made suspects: %+v", found)
	}

	// The connection moves on request, and off a silent fault that the standby finds. Until that is found, no stall
	// may take the connection away, because nothing else would meet the fault.
	volur(t, "reroute --auto off")
	volur(t, "reroute c d --sport 40000 --via s2")
	if spine, _ := connection(); spine != "s2" {
		t.Errorf("the connection crosses %q", spine)
	}
	volur(t, "fault add link t3 s2 --loss 20%")
	awaitSuspect(t, "link", "t3", "s2")
	volur(t, "reroute --auto on")
	eventually(t, "the connection has left the fault", func() bool {
		spine, _ := connection()
		return spine == "s3" || spine == "s4"
	})
	checkPageShows(t, `"suspects":[{`)

	f.kill(2)
	awaitService(t, "m3", version, "c")
	spine, sent := connection()
	checkHostsHearOfAChange(t, "d", "t4 "+spine)
	checkVerifies(t)
	eventually(t, "the connection goes on by the last spine", func() bool {
		lastSpine, sentSince := connection()
		return lastSpine != spine && sentSince > sent+500
	})

	checkFails(t, 1, "machine m1 is unreachable", "down")
	f.checkClean(3)
	volur(t, "down --forget")
	checkNoRecord(t)
}

// checkPageShows starts `volur ui`, and waits until the state that it gives its page has some text.
func checkPageShows(t *testing.T, text string) {
	line := follow(t, "ui --listen 127.0.0.1:0")("Open")
	url, token, _ := strings.Cut(strings.Fields(line)[1], "#")
	eventually(t, "the page is given "+text, func() bool {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url+"api/frame", nil)
		must(t, err)
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := http.DefaultClient.Do(request)
		must(t, err)
		defer response.Body.Close()
		frame, err := io.ReadAll(response.Body)
		return err == nil && strings.Contains(string(frame), text)
	})
}
