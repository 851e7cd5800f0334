package fleet

import (
	"bytes"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"volur/internal/input"
)

const sampleList = `version: 1
encapsulation: UDP
machines:
  - me@198.51.100.1:2222
  - {name: b, ssh: pc2, address: 198.51.100.2, nodes: [tor1, "core*"]}
`

const sampleManifest = `<?xml version="1.0" encoding="ISO-8859-1"?>
<rspec xmlns="http://www.geni.net/resources/rspec/3" type="manifest">
  <node client_id="left">
    <interface client_id="left:disk" mac_address="0200000000d1"><ip address="203.0.113.1"/></interface>
    <interface client_id="left:lan" mac_address="0200000000A1"><ip address="198.51.100.1"/></interface>
    <host ipv4="192.0.2.1"/>
    <services>
      <login hostname="pc1.example.net" port="22" username="ann"/>
      <login hostname="pc1.example.net" port="22" username="bo"/>
    </services>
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

func TestListsAndManifestsAreRead(t *testing.T) {
	addr := netip.MustParseAddr
	for text, want := range map[string]List{
		sampleList: {
			Skipped:       []string{},
			Encapsulation: "udp",
			Machines: []Machine{
				{Name: "198.51.100.1", Host: "me@198.51.100.1", Port: 2222},
				{Name: "b", Host: "pc2", Address: addr("198.51.100.2"), Nodes: []string{"tor1", "core*"}},
			},
		},
		sampleManifest: {
			Skipped:       []string{"disk: it is storage", "switch: it has no login, like a switch"},
			Encapsulation: "gre",
			Machines: []Machine{
				{
					Name:    "left",
					Host:    "pc1.example.net",
					Users:   []string{"ann", "bo"},
					Address: addr("198.51.100.1"),
					MAC:     "02:00:00:00:00:a1",
					Control: addr("192.0.2.1"),
				},
				{Name: "right", Host: "pc2.example.net", Port: 25010, Users: []string{"ann"}, MAC: "02:00:00:00:00:a2"},
			},
		},
	} {
		savedOnWindows := "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")
		got, err := read("f", strings.NewReader(savedOnWindows), "")
		if err != nil {
			t.Fatal(err)
		}
		got.skips = nil
		if !reflect.DeepEqual(*got, want) {
			t.Errorf("got %+v", got)
		}
	}
}

func TestErrorsInFilesNameThePlaceAndTheFix(t *testing.T) {
	const rightsInterface = `<interface client_id="right:lan" mac_address="02:00:00:00:00:a2"/>`
	for _, c := range []struct{ text, replace, with, want string }{
		{sampleList, "ssh: pc2", "ssh: -oProxyCommand=x", `f:5: ssh cannot reach "-oProxyCommand=x"`},
		{sampleList, "name: b", "name: 198.51.100.1", "f:5: another machine has the name"},
		{sampleList, "198.51.100.2", "2001:db8::1", `f:5: "2001:db8::1" is not the IPv4 address`},
		{sampleList, ":2222", ":ssh", "f:4:"},
		{sampleManifest, "</rspec>", "", "f:24: this is not a complete manifest"},
		{sampleManifest, "login", "logout", "no node to log in to"},
		{sampleManifest, rightsInterface, "", "f: no two of its machines share a LAN"},
		{sampleManifest, "198.51.100.1", "192.0.2.1", "the control network must carry no lab's traffic"},
		{sampleManifest, "pc2.example.net", "pc2; reboot", "ssh cannot reach"},
	} {
		_, err := read("f", strings.NewReader(strings.ReplaceAll(c.text, c.replace, c.with)), "")
		if !input.IsBad(err) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func FuzzMachines(f *testing.F) {
	f.Add([]byte(sampleList), "")
	f.Add([]byte(sampleManifest), "")
	f.Add([]byte(manifestOf(7, mixedLinks...)), "")
	f.Add([]byte(manifestOf(7, mixedLinks...)), "pair")
	f.Fuzz(func(t *testing.T, text []byte, lan string) {
		list, err := read("f", bytes.NewReader(text), lan)
		if err != nil {
			if !input.IsBad(err) {
				t.Errorf("the error does not blame the input: %v", err)
			}
			return
		}
		if len(list.Machines) == 0 || strings.ContainsAny(list.Machines[0].Host[:1], "- ") {
			t.Errorf("the list is empty, or has a host that ssh could take for an option: %+v", list)
		}
		if lan != "" && list.LAN != lan || len(list.Warnings()) > len(list.Skipped) {
			t.Errorf("the list is of another LAN, or warns of machines that it does not skip: %+v", list)
		}
	})
}
