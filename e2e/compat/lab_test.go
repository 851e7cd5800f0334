package compat

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"volur/internal/testkit/sandbox"
)

// bringUp starts the lab of lab.yaml until the test is over, and returns what `volur up` printed.
func bringUp(t testing.TB, flags string) string {
	t.Cleanup(func() { volur(t, "down --all") })
	return volur(t, "up lab.yaml --json "+flags)
}

// The commands that need a lab, the page's routes and the metrics are observed in one lab, to save time.
func TestLab(t *testing.T) {
	sandbox.Require(t, "iperf3", "ping", "ss")
	guard(t, "lab", func(o *observation) {
		o.addFields("volur up", bringUp(o, "--no-reroute --probes 0"))
		observeFields(o, "ls", "ls")
		observeFields(o, "inspect", "inspect")
		observeFields(o, "verify", "verify --count 4")
		observeExitCodes(o,
			"inspect --lab no-such-lab",
			"exec no-such-host -- true",
			"exec a -- no-such-program",
			"exec a -- false",
			"fault add link s1 s2 --down",
			"fault clear 99",
			"link set s1 x --rate fast",
			"restart no-such-daemon",
		)

		startConnection(o)
		observeHosts(o)
		observeFaults(o)
		observePage(o)
		observeMetrics(o)
		observeFields(o, "restart", "restart service")
		observeFields(o, "down", "down")
	})
}

// startConnection has host a send to host b until the test is over, and waits until the service has counts.
func startConnection(t testing.TB) {
	start(t, volurCommand(t, "exec b -- iperf3 --server"))
	eventually(t, "iperf3 listens", func() bool { return volur(t, "exec b -- ss -Hltn sport 5201") != "" })

	start(t, volurCommand(t, "exec a -- iperf3 --client b --time 300 --bitrate 100K --length 1000"))
	eventually(t, "the service has counts", func() bool {
		return strings.Contains(volur(t, "flows --json"), `"reverse_path"`)
	})
}

func observeHosts(o *observation) {
	eventually(o, "both connections of iperf3 are open", func() bool {
		return strings.Count(volur(o, "flows a --open --json"), `"state": "open"`) == 2
	})

	// The connections go through x, as only a hop over parallel links has the field "link".
	observeFields(o, "reroute", "reroute a b --via x --reverse-via x")
	eventually(o, "a leg is counted on the new path", func() bool {
		return strings.Contains(volur(o, "flows a --json"), `"path": "s1,x`)
	})

	observeFields(o, "flows HOST", "flows a")
	observeFields(o, "flows", "flows")
	observeFields(o, "localize", "localize")
	o.addFields("volur localize --watch", nextLine(o, stream(o, "localize --watch --json")))

	observeFields(o, "reroute --new", "reroute a b --new --dport 80 --via x --reverse-via x")
	observeFields(o, "reroute --auto", "reroute --auto off")
	observeFields(o, "stitch", "stitch a b --dport 81 --via x#2 --reverse-via x#1")
	observeFields(o, "predict, stitched", "predict a b --sport 2000 --dport 81")
}

// observeFaults leaves faults of every kind in the lab. None of them touches the connection from a to b.
func observeFaults(o *observation) {
	observeFields(o, "link set", "link set c s2 --one-way --delay 2ms --ecn 20KB --red 10KB:30KB")
	observeFields(o, "fault add",
		"fault add link c s2 --one-way --loss 5% --burst 2 --match dport=9 --seed 7 --for 1h",
		"fault add route s1 c --corrupt 1% --match dport=9",
		"fault add switch x --reboot --after 1h",
		"fault add link s1 x --flap 1s --after 1h",
		"fault add link c s2 --down")
	observeFields(o, "fault ls", "fault ls")
	observeFields(o, "fault clear", "fault clear 2")
	observeFields(o, "stats", "stats")
	observeFields(o, "top", "top --count 1 --interval 10ms")

	// The first events say what is amiss already: the faults, and then the link that is down.
	events := stream(o, "events")
	for kind := ""; kind != "link_down"; {
		var event struct{ Kind string }
		line := nextLine(o, events)
		must(o, json.Unmarshal([]byte(line), &event))

		kind = event.Kind
		o.addFields("volur events, "+kind, line)
	}
}

// stream starts a command that goes on printing, and returns its standard output.
func stream(t testing.TB, line string) *bufio.Reader {
	cmd := volurCommand(t, line)
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	start(t, cmd)
	return bufio.NewReader(stdout)
}

func nextLine(t testing.TB, r *bufio.Reader) string {
	t.Helper()
	line, err := r.ReadString('\n')
	must(t, err)
	return line
}

// request sends an HTTP request, and returns the status code and the body of the response.
func request(t testing.TB, method, url, token, body string) (status int, answer string) {
	t.Helper()
	r, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	must(t, err)
	if token != "" {
		r.Header.Set("Authorization", "Bearer "+token)
	}

	response, err := http.DefaultClient.Do(r)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()

	text, err := io.ReadAll(response.Body)
	must(t, err)
	return response.StatusCode, string(text)
}

func observePage(o *observation) {
	var printed json.RawMessage
	must(o, json.NewDecoder(stream(o, "ui --json --listen 127.0.0.1:0")).Decode(&printed))
	o.addFields("volur ui", string(printed))

	var page struct{ URL string }
	must(o, json.Unmarshal(printed, &page))
	origin, token, _ := strings.Cut(page.URL, "/#")
	eventually(o, "the page has its first frame", func() bool {
		status, frame := request(o, http.MethodGet, origin+"/api/frame", token, "")
		return status != http.StatusOK || strings.Contains(frame, "link_down")
	})

	for _, call := range []struct{ route, body string }{
		{"GET /", ""},
		{"GET /api/lab", ""},
		{"GET /api/frame", ""},
		{"POST /api/path", `{"src": "a", "dst": "b", "proto": "tcp", "sport": "2000", "dport": "81"}`},
		{"POST /api/flows", `{"src": "a", "dst": "b"}`},
		{"POST /api/faults", `{"kind": "link", "nodes": ["c", "s2"], "loss": "5%"}`},
		{"DELETE /api/faults", `[1]`},
	} {
		method, path, _ := strings.Cut(call.route, " ")
		status, answer := request(o, method, origin+path, token, call.body)
		o.add(call.route+": status", status)
		if status == http.StatusOK && path != "/" {
			o.addFields(call.route, answer)
		}
	}
}

// observeMetrics adds the type and the labels of each Prometheus metric.
func observeMetrics(o *observation) {
	// The metric of a link's drops appears with the first drop. This ping causes one, as the link of c is down.
	try(o, "exec a -- ping -c 1 -W 0.1 c")

	address := freeAddress(o)
	start(o, volurCommand(o, "metrics --listen "+address))

	var status int
	var text string
	eventually(o, "the metrics are served", func() bool {
		status, text = request(o, http.MethodGet, "http://"+address+"/metrics", "", "")
		return status != 0
	})
	o.add("GET /metrics: status", status)

	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(text))
	must(o, err)
	for name, family := range families {
		if !strings.HasPrefix(name, "volur_") {
			continue // it comes from Prometheus's library
		}
		o.add("metric "+name, strings.ToLower(family.GetType().String()))
		for _, metric := range family.GetMetric() {
			for _, label := range metric.GetLabel() {
				o.add(fmt.Sprintf("metric %s: label %s", name, label.GetName()), "a label")
			}
		}
	}
}

func TestExperimentAndBenchmark(t *testing.T) {
	sandbox.Require(t)
	guard(t, "run-and-bench", func(o *observation) {
		// With all of its runs in the folder, `run` must know them as its own and make none again.
		results := copyOfResults(o)
		runFile := results + "/runs/p01-r001/run.json"
		before := readFile(o, runFile)
		observeFields(o, "run", "run experiment.yaml --out "+results)
		o.add("stored results: `volur run` keeps them", readFile(o, runFile) == before)

		// Programs read the files of a new run too.
		fresh := o.TempDir()
		volur(o, "run experiment.yaml --out "+fresh)
		observeResultFiles(o, fresh)

		observeFields(o, "bench", "bench --repeat 1 --duration 500ms --mpps 0.01")
	})
}

func observeResultFiles(o *observation, folder string) {
	for _, name := range []string{"experiment.json", "summary.json", "runs/p01-r001/run.json"} {
		o.addFields("results, "+name, readFile(o, folder+"/"+name))
	}
	for _, name := range []string{"runs.csv", "summary.csv", "runs/p01-r001/flows.csv", "runs/p01-r001/counts.csv"} {
		lines := strings.Split(readFile(o, folder+"/"+name), "\n")
		lines = slices.DeleteFunc(lines, func(line string) bool { return strings.HasPrefix(line, "#") })
		for column := range strings.SplitSeq(lines[0], ",") {
			o.add("results, "+name+": column "+column, "a column")
		}
	}
}
