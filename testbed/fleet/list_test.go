package fleet

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/testkit/property"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
)

const list = `version: 1
encapsulation: UDP
machines:
  - me@198.51.100.1:2222
  - {name: b, ssh: pc2, address: 198.51.100.2, nodes: [tor1, "core*"]}
`

const manifest = `<?xml version="1.0" encoding="ISO-8859-1"?>
<rspec xmlns="http://www.geni.net/resources/rspec/3" type="manifest">
  <node client_id="left">
    <interface client_id="left:disk" mac_address="0200000000d1"><ip address="203.0.113.1"/></interface>
    <interface client_id="left:lan" mac_address="0200000000A1"><ip address="198.51.100.1"/></interface>
    <host ipv4="192.0.2.1"/>
    <services><login hostname="pc1.example.net" port="22" username="ann"/><login hostname="pc1.example.net" port="22" username="bo"/></services>
  </node>
  <node client_id="right">
    <interface client_id="right:lan" mac_address="02:00:00:00:00:a2"/>
    <services><login hostname="pc2.example.net" port="25010" username="ann"/></services>
  </node>
  <node client_id="disk">
    <sliver_type name="emulab-blockstore"/>
    <interface client_id="disk:if" mac_address="0200000000d2"/>
    <services><login hostname="store.example.net" username="ann"/></services>
  </node>
  <node client_id="switch"><interface client_id="switch:if" mac_address="000000000000"/></node>
  <link><interface_ref client_id="left:disk"/><interface_ref client_id="disk:if"/></link>
  <link><interface_ref client_id="left:lan"/><interface_ref client_id="right:lan"/></link>
</rspec>`

func TestBothKindsOfFileAreRead(t *testing.T) {
	addr := netip.MustParseAddr
	for text, want := range map[string]List{
		list: {Skipped: []string{}, Encapsulation: "udp", Machines: []Machine{
			{Name: "198.51.100.1", Host: "me@198.51.100.1", Port: 2222}, {Name: "b", Host: "pc2", Address: addr("198.51.100.2"), Nodes: []string{"tor1", "core*"}},
		}},
		manifest: {Skipped: []string{"disk: it is storage", "switch: it has no login, like a switch"}, Encapsulation: "gre", Machines: []Machine{
			{Name: "left", Host: "pc1.example.net", Users: []string{"ann", "bo"}, Address: addr("198.51.100.1"), MAC: "02:00:00:00:00:a1", Control: addr("192.0.2.1")},
			{Name: "right", Host: "pc2.example.net", Port: 25010, Users: []string{"ann"}, MAC: "02:00:00:00:00:a2"},
		}},
	} {
		if got, err := read("f", strings.NewReader("\ufeff"+strings.ReplaceAll(text, "\n", "\r\n"))); err != nil || !reflect.DeepEqual(*got, want) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestBadFilesNameThePlaceAndTheMend(t *testing.T) {
	for _, c := range [][4]string{
		{list, "ssh: pc2", "ssh: -oProxyCommand=x", `f:5: ssh cannot reach "-oProxyCommand=x"`},
		{list, "name: b", "name: 198.51.100.1", "f:5: another machine has the name"},
		{list, "198.51.100.2", "2001:db8::1", "f:5: \"2001:db8::1\" is not the IPv4 address"},
		{list, ":2222", ":ssh", "f:4:"},
		{manifest, "</rspec>", "", "f:21: this is no whole manifest"},
		{manifest, "login", "logout", "no node to log in to"},
		{manifest, `<interface client_id="right:lan" mac_address="02:00:00:00:00:a2"/>`, "", `node "right": it is not on the experiment's LAN`},
		{manifest, "198.51.100.1", "192.0.2.1", "the control network must carry no lab's traffic"},
		{manifest, "pc2.example.net", "pc2; reboot", "ssh cannot reach"},
	} {
		if _, err := read("f", strings.NewReader(strings.ReplaceAll(c[0], c[1], c[2]))); !input.IsBad(err) || !strings.Contains(err.Error(), c[3]) {
			t.Errorf("got %v, want %q", err, c[3])
		}
	}
}

func FuzzMachines(f *testing.F) {
	f.Add([]byte(list))
	f.Add([]byte(manifest))
	f.Fuzz(func(t *testing.T, text []byte) {
		l, err := read("f", bytes.NewReader(text))
		if err != nil && !input.IsBad(err) || err == nil && (len(l.Machines) == 0 || strings.ContainsAny(l.Machines[0].Host[:1], "- ")) {
			t.Errorf("got %+v, %v", l, err)
		}
	})
}

func machines(count int) (list []Machine) {
	for i := range count {
		list = append(list, Machine{Name: fmt.Sprint("m", i)})
	}
	return list
}

func tally(t *graph.Topology, p *Placement, count int) (loads []int, cut int) {
	loads = make([]int, count)
	for _, machine := range slices.Concat(p.Switches, p.Hosts) {
		loads[machine]++
	}
	for i := range t.Links {
		if p.Cuts(&t.Links[i]) {
			cut++
		}
	}
	return loads, cut
}

func TestPresetsAreCutWhereTheyAreThinnest(t *testing.T) {
	for _, c := range []struct {
		preset              string
		machines, most, cut int
	}{{"paper", 1, 80, 0}, {"paper", 3, 28, 16}, {"paper", 80, 1, 120}, {"paper", 100, 1, 120}, {"fattree:8", 8, 28, 112}, {"paper-lb", 6, 15, 30}} {
		topology, _ := graph.Preset(c.preset)
		p, err := Place(topology, machines(c.machines))
		if err != nil {
			t.Fatal(err)
		}
		if loads, cut := tally(topology, p, c.machines); slices.Max(loads) > c.most || cut != c.cut {
			t.Errorf("%+v: %d links are cut, and the machines have %v", c, cut, loads)
		}
	}
}

func TestPinsHoldRacksStayTogetherAndNoMachineIsIdle(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		topology := graphtest.Topology(t)
		list := machines(rapid.IntRange(1, len(topology.Switches)+len(topology.Hosts)).Draw(t, "machines"))
		pinned := rapid.IntRange(0, len(topology.Switches)-1).Draw(t, "pinned")
		owner := rapid.IntRange(0, len(list)-1).Draw(t, "owner")
		list[owner].Nodes = []string{topology.Switches[pinned].Name}
		p, err := Place(topology, list)
		if again, _ := Place(topology, list); err != nil || p.Switches[pinned] != owner || !reflect.DeepEqual(p, again) {
			t.Fatalf("got %+v, %v", p, err)
		}
		loads, _ := tally(topology, p, len(list))
		for host, machine := range p.Hosts {
			if machine != p.Switches[topology.Hosts[host].Switch] && loads[machine] > 1 || slices.Min(loads) == 0 {
				t.Fatalf("got %+v", p)
			}
		}
	})
}

func TestBadPinsAreRefused(t *testing.T) {
	paper, _ := graph.Preset("paper")
	for want, pins := range map[string][2][]string{"tor1 is pinned to both m0 and m1": {{"tor*"}, {"tor1"}}, `machine m1: unknown node "tor99"`: {nil, {"tor99"}}} {
		list := machines(2)
		list[0].Nodes, list[1].Nodes = pins[0], pins[1]
		if _, err := Place(paper, list); !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAShellGetsQuotedWordsAsTheyWere(t *testing.T) {
	words := []string{"", "a b", "it's", `"$(false)"`, "`x`;*", "-n", `a\'; false; '`, "!1", "\\\n"}
	for shell, words := range map[string][]string{"sh": words, "fish": words, "tcsh": words[:len(words)-1]} {
		if _, err := exec.LookPath(shell); err != nil && shell != "sh" && os.Getenv("CI") == "" {
			continue // `make test` installs it
		}
		output, err := exec.Command(shell, "-c", Quote(append([]string{"env", "printf", `%s\0`}, words...)...)).Output()
		if err != nil || string(output) != strings.Join(words, "\x00")+"\x00" {
			t.Errorf("%s: got %q, %v", shell, output, err)
		}
	}
}
