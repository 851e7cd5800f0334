package format

import (
	"reflect"
	"strings"
	"testing"

	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/topo/graph"
)

const containers = `version: 1
defaults:
  host: {image: "oci:../app", env: {A: 1, B: 2}, memory: 2GiB}
switches: [s]
hosts:
  - {name: a, command: [serve, --port, 80], env: {A: "x=y"}, binds: ["data:/data/:ro", "/tmp:/out"], cpus: 0.5}
  - {name: b, image: "", command: "echo \"$B\"", private: /var/lib}
  - {name: c, external: true}
links: [[a, s], [b, s], [c, s]]
`

func TestHostKeysFollowTheDefaultsAndTheFilesFolder(t *testing.T) {
	topology, err := Read("/labs/a:b/t.yaml", strings.NewReader(containers))
	if err != nil {
		t.Fatal(err)
	}
	want := []graph.Runtime{{
		Image:   "oci:/labs/app",
		Command: graph.Command{Args: []string{"serve", "--port", "80"}},
		Env:     []string{"B=2", "A=x=y"},
		Binds: []graph.Bind{
			{Source: "/labs/a:b/data", Target: "/data", ReadOnly: true},
			{Source: "/tmp", Target: "/out"},
		},
		CPUs:   0.5,
		Memory: 2 << 30,
	}, {
		Command: graph.Command{Shell: `echo "$B"`},
		Env:     []string{"A=1", "B=2"},
		Private: []string{"/var/lib"},
		Memory:  2 << 30,
	}, {}}
	for _, read := range []*graph.Topology{topology, mustRead(t, string(YAML(topology.WithRate(1e6))))} {
		for i, host := range read.Hosts {
			if !reflect.DeepEqual(host.Runtime, want[i]) {
				t.Errorf("%s has %+v, want %+v", host.Name, host.Runtime, want[i])
			}
		}
	}
}

func TestBadHostKeysAreRefusedAtTheirLine(t *testing.T) {
	for keys, want := range map[string]string{
		`image: "oci:"`:                 "has no path",
		`image: ./app.tar`:              "docker-archive:FILE",
		`command: {a: b}`:               "command takes text",
		`command: "a\0"`:                "zero byte",
		`env: [A=1]`:                    "env takes keys and values",
		`env: {"A=1": x}`:               "cannot name a variable",
		`binds: [data]`:                 "SOURCE:TARGET",
		`binds: ["a:/b:z"]`:             "SOURCE:TARGET",
		`binds: ["~/a:/b"]`:             "no shell reads",
		`private: [var]`:                "absolute path",
		`private: /a, binds: ["b:/a/"]`: "given twice",
		`cpus: 0`:                       "from 0.01",
		`memory: 512`:                   "below 1MB",
		`external: true, cpus: 1`:       "external host",
	} {
		text := strings.Replace(tiny, "[a, b]", "[a, {name: b, "+keys+"}]", 1)
		_, err := Read("t.yaml", strings.NewReader(text))
		if !input.IsBad(err) || !strings.HasPrefix(err.Error(), "t.yaml:6: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("with %s: got %v, want %q", keys, err, want)
		}
	}
}

func TestInlineTopologyNeedsNoVersionAndKeepsItsLines(t *testing.T) {
	const text = "name: x\ntopology:\n  switches: [s]\n  hosts: [a]\n  links:\n    - [a, END]\n"
	root, err := yamldoc.Read("e.yaml", strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	_, err = ReadInline("e.yaml", root.Value("topology"))
	if err == nil || !strings.HasPrefix(err.Error(), "e.yaml:6:") {
		t.Errorf("got %v, want an error in line 6", err)
	}
	expanded := root.Expanded(strings.NewReplacer("END", "s").Replace)
	if _, err := ReadInline("e.yaml", expanded.Value("topology")); err != nil {
		t.Error(err)
	}
}
