package format

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/topo/graph"
)

const hpcc = `5 3 5
2 3 4
0 2 100Gbps 1000ns 0
1 3 100Gbps 0.001ms 0.000000
2 4 400Gbps 1us 0.01
3 4 400Gbps 1us 0
0 3 100Gbps 1us 0
2 3 1Gbps 1us 0
The first line has the numbers of nodes, switches and links.
`

const graphml = `<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d0" for="node" attr.name="label"/><key id="d1" for="node" attr.name="Latitude"/>
<key id="d2" for="node" attr.name="Longitude"/><key id="d3" for="edge" attr.name="LinkSpeedRaw"/>
<key id="d4" for="edge" attr.name="LinkLabel"/><key id="d5" for="graph" attr.name="Network"/>
<graph edgedefault="undirected"><data key="d5">Islands</data>
<node id="0"><data key="d0">Pole</data><data key="d1">90</data><data key="d2">0</data></node>
<node id="1"><data key="d0">São Tomé, port</data><data key="d1">0</data><data key="d2">6.7</data></node>
<node id="2"><data key="d0">Pole</data></node>
<node id="3"/>
<edge source="0" target="1"><data key="d3">2500000000.0</data></edge>
<edge source="1" target="2"><data key="d4">OC-3c</data></edge>
<edge source="2" target="0"><data key="d4">10 Gbps</data></edge>
<edge source="2" target="0"/>
<edge source="2" target="2"/>
</graph></graphml>`

const clab = `name: pair
mgmt: {network: out-of-band}
topology:
  defaults: {kind: linux}
  groups: {fabric: {kind: some_vendor}}
  nodes:
    leaf1: {group: fabric, startup-config: leaf1.cfg}
    r1: {image: frrouting/frr}
    client1:
    pc: {image: alpine}
    dashboard: {image: charts}
  links:
    - endpoints: ["leaf1:e1-1", "r1:eth1"]
    - endpoints: ["client1:eth1", "leaf1:e1-2"]
    - endpoints: ["client1:eth2", "r1:eth2"]
    - {type: veth, mtu: 9500, endpoints: [{node: pc, interface: eth1}, {node: r1, interface: eth3}]}
    - endpoints: ["leaf1:e1-9", "host:veth9"]
`

// linksOf describes each link by its ends, and the rate and delay of its reverse direction.
func linksOf(t *graph.Topology) (links []string) {
	for i, link := range t.Links {
		a, b := t.Ends(graph.Direction{Link: i})
		shape := link.Shapes[1]
		links = append(links, fmt.Sprintf("%s - %s %v %v", a, b, shape.Rate, shape.Delay.Round(time.Microsecond)))
	}
	return links
}

func TestOtherToolsFilesAreRecognisedAndGuessesAreNoted(t *testing.T) {
	for text, want := range map[string]struct{ hosts, links, notes []string }{
		hpcc: {
			hosts: []string{"h0", "h1"},
			links: []string{"h0 - s2 100Gbit 1µs", "h1 - s3 100Gbit 1µs", "s2 - s4 400Gbit 1µs", "s3 - s4 400Gbit 1µs"},
			notes: []string{"declares are ignored: 2", "direction loses: s2 - s4", "left out: h0 - s3"},
		},
		graphml: {
			hosts: []string{"h1", "h2", "h3"},
			links: []string{
				"Pole - São Tomé port 2.5Gbit 50.038ms",
				"São Tomé port - Pole-2 155.52Mbit 0s",
				"Pole-2 - Pole 10Gbit 0s",
				"Pole-2 - Pole 1Gbit 0s",
				"h1 - Pole 10Gbit 0s",
				"h2 - São Tomé port 2.5Gbit 0s",
				"h3 - Pole-2 10Gbit 0s",
			},
			notes: []string{
				"2 of 5 links have no speed",
				"to itself",
				"not linked to the rest are left out: 3",
				`"Pole" to "Pole-2"`,
				"each switch gets one",
			},
		},
		clab: {
			hosts: []string{"client1", "pc"},
			links: []string{"leaf1 - r1 1Gbit 0s", "client1 - leaf1 1Gbit 0s", "pc - r1 1Gbit 0s"},
			notes: []string{
				"ignored: mgmt, startup-config",
				"Linux routers: r1",
				"left out: dashboard",
				"left out: client1 - r1",
				"out of the lab",
			},
		},
	} {
		for _, saved := range []string{text, "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")} {
			got := mustRead(t, saved)
			if !slices.Equal(got.HostNames(), want.hosts) || !slices.Equal(linksOf(got), want.links) {
				t.Errorf("got the hosts %q and the links %q", got.HostNames(), linksOf(got))
			}
			for _, note := range want.notes {
				if !strings.Contains(strings.Join(got.Notes, "\n"), note) {
					t.Errorf("no %q among %q", note, got.Notes)
				}
			}
		}
	}
}

func TestHPCCAsPeopleTypeIt(t *testing.T) {
	for _, text := range []string{
		"My topology\n\n3 1 2 nodes, switches, links\nSwitches\n2\n0 2 1000 Mbit/s 0,5 ms 0 # one\n1\t2\t1G\t500US\n",
		"3,1,2,,\n2,,,,\n,,,,\n0,2,1Gbps,\"0,5ms\",0\n1,2,1Gbps,0.5ms,0\n",
		"3;1;2\r\n2\r\n0;2;1gbps;0,5ms;0,0\r\n1;2;1gbps;0,5ms;0,0\r\n",
	} {
		for _, link := range mustRead(t, text).Links {
			if shape := link.Shapes[0]; shape.Rate != units.Gbit || shape.Delay != time.Millisecond/2 {
				t.Errorf("%q gives %+v", text, shape)
			}
		}
	}
}

func TestRatesAreFoundInLabels(t *testing.T) {
	for label, want := range map[string]string{
		"2x10G":       "20Gbit",
		"4 x 10 Gbps": "40Gbit",
		"622 Mbits/s": "622Mbit",
		"10GigE":      "10Gbit",
		"OC 48":       "2.48832Gbit",
		"2xSTM-1":     "311.04Mbit",
		"DS-3":        "44.736Mbit",
		"2,5 Gb/s":    "2.5Gbit",
		"Fibre 3":     "unlimited", // No rate is 0, which prints like this.
	} {
		if got := rateIn(label).String(); got != want {
			t.Errorf("%q gives %s", label, got)
		}
	}
}

func TestBadAndHugeFilesAreRefusedWithTheirLine(t *testing.T) {
	// Each alias stands for ten of the one before it, so the last stands for 10^21 values.
	aliasBomb := "version: 1\na0: &a0 [x, x, x, x, x, x, x, x, x, x]\n"
	for i := range 20 {
		aliasBomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 10))
	}
	bareRate := strings.NewReplacer("LinkSpeedRaw", "bandwidth", "2500000000.0", "100").Replace(graphml)
	linuxWithCRC := strings.Replace(tiny, "[s1, s2]", "[s1, {name: s2, kind: linux, hash: crc16}]", 1)

	for _, c := range []struct{ text, want string }{
		{strings.Split(hpcc, "3 4 400")[0], ":5: the file ends 0 switches and 2 links short"},
		{strings.Replace(hpcc, "1 3 100", "1 9 100", 1), ":4: a node's ID"},
		{strings.Replace(hpcc, "2 3 4\n", "", 1), ":2: there are 3 switches left to list"},
		{"2000000000 1 1\n", ":1: the limits are"},
		{graphml[:700], "not valid GraphML"},
		{strings.Replace(graphml, `target="1"`, `target="7"`, 1), `:11: the edge names the node "7"`},
		{"<graphml>" + strings.Repeat("<a>", 100), "nested deeper than the limit"},
		{bareRate, `:11: the rate "100" has no unit`},
		{"8 1 0 4 8 A100\n", "not a topology that Volur reads"},
		{"<rspec/>", "a manifest to --machines"},
		{strings.Replace(clab, "r1:eth1", "r2:eth1", 1), `:13: unknown node "r2"`},
		{"name: x\ntopology:\n  nodes:\n{{- range $i := seq 1 3 }}\n  a: [", "template"},
		{"version: 1\ntopology: paper\n", "give that topology itself"},
		{aliasBomb, "with any aliases expanded"},
		{"version: 1\nhosts: &a [*a]\n", "lies within what it stands for"},
		{"version: 1\nhosts: " + strings.Repeat("[", 100) + strings.Repeat("]", 100), "nested deeper"},
		{"version: 1\nhosts: " + strings.Repeat("[", 100_000), "nested deeper"},
		{"version: 1\nhosts: [" + strings.Repeat("a,", 9_000_000) + "]", "more than the limit of 4000000 values"},
		{linuxWithCRC, "a Linux router has the kernel's hash"},
	} {
		_, err := Read("t", strings.NewReader(c.text))
		if !input.IsBad(err) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("wanted %q and got %v", c.want, err)
		}
	}
}
