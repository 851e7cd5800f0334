package control

import (
	"encoding/json"
	"maps"
	"net/netip"
	"testing"

	"volur/topo/forward"
)

var (
	client = netip.MustParseAddr("10.0.1.2")
	server = netip.MustParseAddr("10.0.2.2")
)

func matchPorts(srcPort, dstPort uint16) Match {
	return Match{From: netip.AddrPortFrom(client, srcPort), To: netip.AddrPortFrom(server, dstPort)}
}

var labelling = Labelling{
	matchPorts(0, 80): {100},
	matchPorts(22, 0): {200},
	matchPorts(0, 0):  {300},
}

func TestTheDestinationPortWinsAndThenTheSourcePort(t *testing.T) {
	for _, test := range []struct {
		srcPort, dstPort uint16
		want             forward.Labels
	}{
		{srcPort: 22, dstPort: 80, want: forward.Labels{100}},
		{srcPort: 22, dstPort: 81, want: forward.Labels{200}},
		{srcPort: 23, dstPort: 81, want: forward.Labels{300}},
	} {
		header := forward.Header{Src: client, Dst: server, Proto: forward.TCP}
		header.SrcPort = test.srcPort
		header.DstPort = test.dstPort
		if got := labelling.Apply(header).Labels; got != test.want {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}

func TestALabellingSurvivesJSON(t *testing.T) {
	text, err := json.Marshal(labelling)
	if err != nil {
		t.Fatal(err)
	}
	var got Labelling
	if err := json.Unmarshal(text, &got); err != nil || !maps.Equal(got, labelling) {
		t.Errorf("got %v, %v from %s", got, err, text)
	}
}
