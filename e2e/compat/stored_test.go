package compat

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"volur/bench"
	"volur/hostd"
	"volur/internal/testkit/sandbox"
	"volur/service"
	"volur/switchd"
	"volur/switchd/agent"
)

// These tests open the files that a release wrote or accepted. The facts are what the release itself read in them.

// copyOfResults copies the results that the release wrote, for a command that changes them. It returns the folder.
func copyOfResults(o *observation) string {
	folder := filepath.Join(o.TempDir(), "results")
	must(o, os.CopyFS(folder, os.DirFS(o.stored("results"))))
	return folder
}

func absolute(t testing.TB, path string) string {
	path, err := filepath.Abs(path)
	must(t, err)
	return path
}

// observeValues runs a command line with --json, and adds the values in its output.
func observeValues(o *observation, name, line string, skip *regexp.Regexp) {
	o.Helper()
	o.addValues(name, decode(o, volur(o, line+" --json")), skip)
}

func TestStoredFiles(t *testing.T) {
	guard(t, "stored", func(o *observation) {
		observeTopology(o, "hand-written topology", "lab.yaml")
		observeTopology(o, "exported topology", absolute(o, o.stored("lab/topology.yaml")))
		observeValues(o, "list of machines", "machines machines.yaml", nil)
		observeValues(o, "experiment", "run experiment.yaml --dry-run", nil)
		observeValues(o, "results", "report "+copyOfResults(o), regexp.MustCompile(`^\.summaries\[[^0]`))
		observeValues(o, "hand-written counts", "localize counts.csv --method paper", nil)
		observeValues(o, "recorded counts", "localize --method votes "+absolute(o, o.stored("counts.csv")), nil)
		observeBenchmarkReport(o)
		observeDistributedLab(o)
	})
}

// observeTopology adds every setting of a topology, as `volur export` spells them out.
func observeTopology(o *observation, name, path string) {
	var document any
	must(o, yaml.Unmarshal([]byte(volur(o, "export "+path)), &document))
	o.addValues(name, document, nil)
}

// No command reads a benchmark report, so the report must pass through its Go type without loss.
func observeBenchmarkReport(o *observation) {
	text := []byte(readFile(o, o.stored("bench.json")))
	if o.recorded != nil {
		var report bench.Report
		must(o, json.Unmarshal(text, &report))

		var err error
		text, err = json.Marshal(report)
		must(o, err)
	}
	o.addValues("benchmark report", decode(o, string(text)), nil)
}

// observeDistributedLab opens the operator's record of a lab whose machines cannot be reached.
func observeDistributedLab(o *observation) {
	folder := o.TempDir()
	labFolder := filepath.Join(folder, "volur", "distributed")
	must(o, os.CopyFS(labFolder, os.DirFS(o.stored("distributed"))))

	// This ssh connects to nothing, and fails as the real one does when a machine is off.
	must(o, os.WriteFile(filepath.Join(folder, "ssh"), []byte("#!/bin/sh\nexit 255\n"), 0o700))
	o.Setenv("PATH", folder+":"+os.Getenv("PATH"))
	o.Setenv("XDG_STATE_HOME", folder)
	observeValues(o, "distributed lab, inspected", "inspect --lab distributed", regexp.MustCompile(`^\.links`))

	// A `down` that fails writes the record again, with all that it has read.
	record := filepath.Join(labFolder, "lab.json")
	observeExitCodes(o, "down --lab distributed")
	o.addValues("distributed lab, lab.json", decode(o, readFile(o, record)), regexp.MustCompile(`^\.(hosts|switches)`))
}

// Each daemon's config must be accepted, and its values must arrive in the daemon's settings.
func TestDaemonConfigs(t *testing.T) {
	guard(t, "configs", func(o *observation) {
		observeConfig(o, "switchd", switchd.LoadConfig)
		observeConfig(o, "hostd", hostd.LoadConfig)
		observeConfig(o, "service", service.LoadConfig)
		observeConfig(o, "agent", agent.LoadConfig)
	})
}

// distinctValue matches the values in the configs that cannot be mistaken for a default: names, addresses and
// numbers of two digits or more.
var distinctValue = regexp.MustCompile(`^(my-.*|\d[\d.:]+(ms)?)$`)

func observeConfig[Config any](o *observation, daemon string, load func(path string) (Config, error)) {
	name := daemon + ".yaml"
	path := filepath.Join(inputsFolder, name)

	// The configs name a namespace that does not exist, so a daemon that accepts its config gets no further.
	refusal := try(o, daemon+" --config "+name).stderr
	if strings.Contains(refusal, name) || !strings.Contains(refusal, "my-netns") && !strings.Contains(refusal, "root") {
		o.Fatalf("%s is not accepted: %s", name, refusal)
	}

	config, err := load(path)
	must(o, err)
	settings := fmt.Sprintf("%+v", config)

	var document any
	must(o, yaml.Unmarshal([]byte(readFile(o, path)), &document))
	walk("", document, func(key string, value any) {
		if text := fmt.Sprint(value); distinctValue.MatchString(text) && strings.Contains(settings, text) {
			o.add(name+": "+key, text)
		}
	})
}

// A lab's daemons are restarted on the files that the release wrote for the same lab, as after an upgrade.
func TestStoredLab(t *testing.T) {
	sandbox.Require(t)
	guard(t, "stored-lab", func(o *observation) {
		const labFolder = "/run/volur/compat/"
		bringUp(o, "--no-supervise")

		files, err := os.ReadDir(o.stored("lab"))
		must(o, err)
		for _, file := range files {
			must(o, os.WriteFile(labFolder+file.Name(), []byte(readFile(o, o.stored("lab/"+file.Name()))), 0o600))
		}
		for _, daemon := range []string{"service", "switchd", "agent", "hostd"} {
			volur(o, "restart "+daemon)
		}

		// The restarts have written lab.json again, with all that they have read and with new processes.
		processes := regexp.MustCompile(`^\.(daemons|supervisor)`)
		o.addValues("lab.json", decode(o, readFile(o, labFolder+"lab.json")), processes)

		links, _ := decode(o, volur(o, "inspect --json")).(map[string]any)
		o.addValues("switchd's memory, links", links["links"], regexp.MustCompile(`\.(mtu|up)$`))
		observeValues(o, "switchd's memory, faults", "fault ls", regexp.MustCompile(`\.hits$`))
		observeValues(o, "switchd's memory, next fault", "fault add switch x --loss 1% --after 1h", nil)

		// Both commands print all rules, so ending a rule that does not exist lists the stored ones.
		observeValues(o, "placements", "reroute a b --new --dport 1", nil)
		observeValues(o, "placements", "stitch a b --dport 1", nil)
	})
}
