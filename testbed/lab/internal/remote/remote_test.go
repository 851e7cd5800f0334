package remote

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"

	"volur/switchd/underlay"
	"volur/testbed/fleet"
	"volur/testbed/lab/internal/plan"
)

func TestRequestsKeepTheirKeys(t *testing.T) {
	for _, c := range []struct {
		request any
		want    []string
	}{
		{startRequest{}, []string{"Keys", "Options", "Part", "Spread", "Topology"}},
		{mtuRequest{}, []string{"Encapsulation", "Key", "Neighbours", "WantedMTU"}},
	} {
		text, _ := json.Marshal(c.request)
		var fields map[string]any
		err := json.Unmarshal(text, &fields)
		if got := slices.Sorted(maps.Keys(fields)); err != nil || !slices.Equal(got, c.want) {
			t.Errorf("%T has the keys %q (%v), want %q", c.request, got, err, c.want)
		}
	}
}

func TestAnUnusableBottleneckIsExplained(t *testing.T) {
	const wantedMTU = 1500
	for _, c := range []struct {
		mtu           int
		encapsulation underlay.Encapsulation
		want          string
	}{
		{0, "gre", "no GRE gets from m1 to m2"},
		{0, "udp", "no UDP to port 4754 gets from m1 to m2"},
		{1279, "gre", "raise it to 1322 or more, or to 1542"},
	} {
		err := bottleneck{mtu: c.mtu, from: "m1", to: "m2"}.check(c.encapsulation, wantedMTU)
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
	if err := (bottleneck{mtu: 1280}).check("gre", wantedMTU); err != nil {
		t.Errorf("the smallest MTU of a link is refused: %v", err)
	}
}

func TestEachMachineGetsItsOwnTagAndProgram(t *testing.T) {
	d := &plan.Distribution{Logins: []*fleet.Login{{}, {}}}
	assignIdentity("x", d)

	second := d.Logins[1]
	if len(d.ID) != 8 || second.Tag != d.ID+"-1" || second.Binary != "/var/lib/volur/x-"+second.Tag {
		t.Errorf("the ID %q gives %+v", d.ID, second)
	}
	if d.Key%(1<<24) != 0 {
		t.Errorf("the key %#x leaves no room for the links' numbers", d.Key)
	}
}
