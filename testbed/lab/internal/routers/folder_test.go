package routers

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestADescriptionKeepsItsKeys(t *testing.T) {
	text, err := json.Marshal(describe(leafSpine(t, "leaf1", "spine1"), leaf1))
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{
		`{"name":"leaf1","number":1,"ip":"10.0.1.1","ip6":"fd10:1::1","blocks":["10.0.1.0/24","fd10:1::/32"],`,
		`"subnets":["10.0.1.0/24","fd10:1::/64"],`,
		`"links":[{"interface":"eth2","ip":"10.0.1.129","ip6":"fd10:1::81","peer":"spine1","peer_number":3,` +
			`"peer_ip":"10.0.3.129","peer_ip6":"fd10:3::81","peer_routing":"external"},`,
		`"peer_routing":"volur"}],`,
		`"static_routes":[{"prefix":"10.0.2.0/24","via":"10.0.4.129","interface":"eth3","hops":2},` +
			`{"prefix":"fd10:2::/32","via":"fd10:4::81","interface":"eth3","hops":2},`,
	} {
		if !strings.Contains(string(text), want) {
			t.Errorf("no %s in %s", want, text)
		}
	}
}
