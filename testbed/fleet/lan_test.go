package fleet

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"volur/internal/input"
)

// A testLink is a link of a manifest, with the numbers of the nodes on it.
type testLink struct {
	name  string
	nodes []int
}

// mixedLinks has point-to-point links before and after a LAN, and leaves node 7 on no link.
var mixedLinks = []testLink{
	{"pair", []int{1, 5}},
	{"lan", []int{1, 2, 3, 4}},
	{"spur", []int{2, 3}},
	{"stub", []int{6}},
}

// manifestOf returns a manifest of the nodes n1, n2 and so on. On link l, counting from 0, node n has the MAC address
// 02:00:00:00:l:n.
func manifestOf(nodes int, links ...testLink) string {
	text := "<rspec>"
	for n := 1; n <= nodes; n++ {
		text += fmt.Sprintf(`<node client_id="n%d"><services><login hostname="pc%[1]d.example.net"/></services>`, n)
		for l, link := range links {
			if slices.Contains(link.nodes, n) {
				text += fmt.Sprintf(`<interface client_id="n%d:%d" mac_address="02000000%02[2]x%02[1]x"/>`, n, l)
			}
		}
		text += "</node>\n"
	}
	for l, link := range links {
		text += fmt.Sprintf("<link client_id=%q>", link.name)
		for _, n := range link.nodes {
			text += fmt.Sprintf(`<interface_ref client_id="n%d:%d"/>`, n, l)
		}
		text += "</link>\n"
	}
	return text + "</rspec>"
}

func numbers(first, last int) (all []int) {
	for n := first; n <= last; n++ {
		all = append(all, n)
	}
	return all
}

func TestAManifestGivesTheMachinesOfOneLANAndNamesTheRest(t *testing.T) {
	mixed := manifestOf(7, mixedLinks...)
	twoLANs := manifestOf(101, testLink{"a", numbers(1, 41)}, testLink{"b", numbers(41, 101)})
	equalLANs := manifestOf(4, testLink{"a", []int{3, 4}}, testLink{"b", []int{1, 2}})
	viaSwitch := manifestOf(3, testLink{"a", []int{1}}, testLink{"b", []int{2}})
	const onNoLAN = "machine n6 is left out: it shares no LAN with another machine. The same goes for n7"

	for name, c := range map[string]struct {
		manifest, lan string
		nodes         []int
		// firstMAC shows which link the first machine's tunnels use.
		firstMAC string
		warning  string
	}{
		"largest": {mixed, "", numbers(1, 4), "01:01", "n5 is left out: it is on pair, and the tunnels use lan"},
		"named":   {mixed, "pair", []int{1, 5}, "00:01", "the tunnels use pair. The same goes for n3, n4\n" + onNoLAN},
		"many":    {twoLANs, "", numbers(41, 101), "01:29", "it is on a, and the tunnels use b. So are 39 more"},
		"smaller": {twoLANs, "a", numbers(1, 41), "00:01", "n42 is left out"},
		"a tie":   {equalLANs, "", []int{3, 4}, "00:03", "n1 is left out"},
		"no LAN":  {viaSwitch, "", []int{1, 2}, "00:01", "n3 is left out: it shares no LAN"},
	} {
		t.Run(name, func(t *testing.T) {
			list, err := read("f", strings.NewReader(c.manifest), c.lan)
			if err != nil {
				t.Fatal(err)
			}
			isNode := func(m Machine, n int) bool { return m.Name == fmt.Sprint("n", n) }
			if !slices.EqualFunc(list.Machines, c.nodes, isNode) || list.Machines[0].MAC != "02:00:00:00:"+c.firstMAC {
				t.Errorf("got %+v", list.Machines)
			}
			if len(list.Machines)+len(list.Skipped) != strings.Count(c.manifest, "<node") {
				t.Errorf("only these are skipped: %q", list.Skipped)
			}
			if warnings := strings.Join(list.Warnings(), "\n"); !strings.Contains(warnings, c.warning) {
				t.Errorf("got %q", warnings)
			}
		})
	}
}

func TestALANThatCannotBeUsedIsRefused(t *testing.T) {
	mixed := manifestOf(7, mixedLinks...)
	for _, c := range []struct{ text, lan, want string }{
		{mixed, "pairs", `f: unknown LAN "pairs": did you mean "pair"? The choices are lan, pair, spur`},
		{mixed, "stub", "has only one machine"},
		{manifestOf(3), "", "no two of its machines share a LAN"},
		{manifestOf(1), "lan", "there are none"},
		{sampleList, "lan", "f is no manifest"},
	} {
		_, err := read("f", strings.NewReader(c.text), c.lan)
		if !input.IsBad(err) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
