package format

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"
	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/testkit/property"
	"volur/topo/forward"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
)

const tiny = `version: 1
name: tiny
defaults:
  link: {rate: 100Mbit, delay: 20us}
switches: [s1, s2]
hosts: [a, b]
links:
  - endpoints: [a, s1]
  - endpoints: [s1, s2]
    rate: 50Mbit
  - endpoints: [s2, b]
`

func mustRead(t rapid.TB, text string) *graph.Topology {
	t.Helper()
	topology, err := Read("t.yaml", strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return topology
}

func TestSettingsOverrideDefaultsKeyByKey(t *testing.T) {
	topology := mustRead(t, `
links:
  - [no, 007]
  - &slow {endpoints: [007, New York], rate: 5Mbit, red: {min: 10KB, max: 20KB}, reverse: {delay: 1ms}}
  - {<<: *slow, rate: 6Mbit}
switches: [007, {name: New York, hash: {rotate: 3}, lag: yes}]
hosts: [no]
defaults:
  switch: {hash: {function: CRC16, fields: [src, sport]}, group: resilient}
  link: {delay: 20us}
version: 1`)

	wantSwitch := graph.DefaultForwarding("New York")
	wantSwitch.Hash.Function = forward.CRC16
	wantSwitch.Hash.Rotate = 3
	wantSwitch.Hash.Fields = forward.FieldSrc | forward.FieldSrcPort
	wantSwitch.Group = forward.Resilient
	wantSwitch.LAG = true
	if got := topology.Switches[1].Forwarding; got != wantSwitch {
		t.Errorf("got %+v, want %+v", got, wantSwitch)
	}
	if topology.Name != "t" || topology.Hosts[0].Name != "no" {
		t.Errorf("the topology is named %q and its host %q", topology.Name, topology.Hosts[0].Name)
	}

	wantReverse := graph.Shape{
		Rate:   6 * units.Mbit,
		Delay:  time.Millisecond,
		Buffer: 256 * units.KB,
		RED:    graph.RED{Min: 10_000, Max: 20_000, Probability: 0.1, Weight: 0.002},
	}
	link := topology.Links[2]
	if link.Shapes[1] != wantReverse || link.Shapes[0].Delay != 20*time.Microsecond || link.Parallel != 2 {
		t.Errorf("got %+v", link)
	}
}

func TestErrorsNameTheLineAndSayWhatToDo(t *testing.T) {
	// Each case replaces old by new in the topology tiny.
	for _, c := range []struct{ old, new, want string }{
		{"[s2, b]", "[s2, c]", `t.yaml:11: unknown node "c": choose from s1, s2, a, b`},
		{"rate: 50Mbit", "rates: 50Mbit", `t.yaml:10: unknown key "rates": did you mean "rate"?`},
		{"rate: 50Mbit", "rate: 50", `t.yaml:10: rate "50" needs a unit`},
		{"rate: 50Mbit", "rate:", `t.yaml:10: rate takes a rate, such as 100Mbit, but is empty`},
		{"rate: 50Mbit", "jitter: 1s", `t.yaml:9: jitter 1s is more than the delay`},
		{"rate: 50Mbit", "loss: 2%..1%", `t.yaml:10: loss: the range "2%..1%" runs backwards`},
		{"rate: 50Mbit", "ecn: 1MB", `t.yaml:9: the ECN threshold 1MB is never passed`},
		{"rate: 50Mbit", "red: {min: 2KB, max: 1KB}", `t.yaml:9: RED needs min < max`},
		{"rate: 50Mbit", "mtu: 100", `t.yaml:10: MTU "100" must be a whole number from 1280`},
		{"rate: 50Mbit", "endpoints: [a, b]", `t.yaml:10: key "endpoints" is given twice`},
		{"[a, b]", "[a, b, s1]", `t.yaml:6: the name "s1" is used twice`},
		{"[a, b]", "[a, b, c]", `t.yaml:6: host "c" is disconnected`},
		{"[a, b]", `[a, b, "-x"]`, `t.yaml:6: the name "-x" cannot be used`},
		{"[a, b]", "a", `t.yaml:6: hosts takes a list`},
		{"[s1, s2]", "[s1, s2, s3]", `t.yaml:5: the graph is disconnected: no path leads from "s1" to "s3"`},
		{"[s1, s2]", "[s1, {name: s2, hash: crc33}]", `t.yaml:5: unknown hash function "crc33"`},
		{"[s1, s2]", "[s1, {name: s2, routing: external}]", `t.yaml:5: only a Linux router can run a routing daemon`},
		{"[s1, s2]", "[s1, s2", `not valid YAML`},
		{"[s2, b]", "[s2, a]\n  - [a-eth1, s1]", `t.yaml:12: "a-eth1" is only an interface: name its host, a`},
		{"[a, b]\nlinks:", "[a, b, a-eth1]\nlinks:\n  - [a, s2]", `t.yaml:9: this link of host "a" needs a name`},
		{"[s2, b]", "[s2, s2]", `t.yaml:11: the link joins "s2" to itself`},
		{"[s2, b]", "[s2]", `t.yaml:11: a link needs two endpoints`},
		{"[a, s1]", "[a, b]", `t.yaml:8: "a" and "b" are both hosts`},
		{"version: 1", "version: 2\nnovelty: 1", `t.yaml:1: format version "2" is not known`},
		{"version: 1", "", `the format version is missing`},
		{"name: tiny", "---\nname: tiny", `t.yaml:2: a second document`},
		{"{rate: 100Mbit, delay: 20us}", "&loop {<<: *loop}", `t.yaml:4:`},
		{tiny, "", `t.yaml:1: the file is empty`},
		{tiny, "version: 1", `t.yaml:1: a topology needs at least one switch and one host`},
		{"tiny", "caf\xe9", `save it as UTF-8`},
	} {
		_, err := Read("t.yaml", strings.NewReader(strings.Replace(tiny, c.old, c.new, 1)))
		if !input.IsBad(err) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %q: got %v, want %q", c.new, err, c.want)
		}
	}
}

func TestEncodingLineEndsAndLetterCaseMakeNoDifference(t *testing.T) {
	var utf16le []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + tiny)) {
		utf16le = append(utf16le, byte(unit), byte(unit>>8))
	}
	for _, text := range []string{
		"\ufeff" + tiny,
		strings.ReplaceAll(tiny, "\n", "\r\n"),
		string(utf16le),
		strings.ReplaceAll(tiny, "links", "Links"),
		tiny + "---\n",
	} {
		if !reflect.DeepEqual(mustRead(t, text), mustRead(t, tiny)) {
			t.Errorf("%q reads differently", text)
		}
	}
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		want := graphtest.Topology(t)
		if got := mustRead(t, string(YAML(want))); !reflect.DeepEqual(got, want) {
			t.Fatalf("%s\nreads back as\n%s", YAML(want), YAML(got))
		}
	})
}

func TestSchemaAgreesWithTheReader(t *testing.T) {
	schema, err := jsonschema.NewCompiler().Compile("../topology.schema.json")
	if err != nil {
		t.Fatal(err)
	}

	paper, _ := graph.Preset("paper-lb-asym")
	texts := []string{tiny, containers, string(YAML(paper))}
	for _, edit := range []struct{ old, new string }{
		{"rate: 50", "rates: 50"},
		{"50Mbit", "50"},
		{"delay: 20us", "loss: 0..0.01%"},
		{"rate: 50Mbit", "reverse: {loss: 1e-4}"},
		{"rate: 50Mbit", "loss: 5"},
		{"rate: 50Mbit", "loss: 1%.."},
		{"version: 1", "version: 2"},
		{"[s2, b]", "[s2]"},
		{"[a, b]", "[a, {name: b, binds: [data]}]"},
		{"[a, b]", "[a, {name: b, cpus: 0}]"},
		{"[s1, s2]", "[s1, {name: s2, hash: md5}]"},
		{"[s1, s2]", "[s1, {name: s2, kind: linux, routing: external}]"},
		{"[s1, s2]", "[s1, {name: s2, kind: linux, routing: bgp}]"},
	} {
		texts = append(texts, strings.Replace(tiny, edit.old, edit.new, 1))
	}
	examples, _ := filepath.Glob("../../examples/*.yaml")
	for _, file := range examples {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		mustRead(t, string(text))
		texts = append(texts, string(text))
	}

	for _, text := range texts {
		var document any
		if err := yaml.Unmarshal([]byte(text), &document); err != nil {
			t.Fatal(err)
		}
		// The validator takes only the types that its own JSON parser makes.
		asJSON, _ := json.Marshal(document)
		document, _ = jsonschema.UnmarshalJSON(bytes.NewReader(asJSON))

		_, readErr := Read("t.yaml", strings.NewReader(text))
		if schemaErr := schema.Validate(document); (schemaErr == nil) != (readErr == nil) {
			t.Errorf("%s\nthe reader says %v and the schema %v", text, readErr, schemaErr)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, text := range []string{tiny, containers, hpcc, graphml, clab} {
		f.Add(text)
	}
	f.Add(strings.Replace(tiny, "rate: 50Mbit", "<<: [{red: 1KB:2KB:5%}, {reverse: {ecn: off, loss: 0..1%}}]", 1))
	f.Add(strings.Replace(tiny, "[s1, s2]", "[s1, {name: s2, lag: true, hash: {fields: [src], seed: 0x10}}]", 1))
	f.Fuzz(func(t *testing.T, text string) {
		topology, err := Read("t.yaml", strings.NewReader(text))
		if err != nil {
			if !input.IsBad(err) || !strings.HasPrefix(err.Error(), "t.yaml:") {
				t.Fatalf("the error %q is not bad input, or does not name the file", err)
			}
			return
		}
		if written := YAML(topology); !bytes.Equal(YAML(mustRead(t, string(written))), written) {
			t.Fatalf("%s does not read back", written)
		}
	})
}
