package plan

import (
	"slices"
	"strings"
	"testing"
)

func TestTheRoutingOptionAppliesToAllLinuxRouters(t *testing.T) {
	withRouter := strings.Replace(chain, "s2], hosts", "{name: s2, kind: linux, routing: external}], hosts", 1)
	for routing, want := range map[string][]int{"": {1}, "external": {0, 1}, "volur": {}} {
		p := mustPlan(t, withRouter, Options{Linux: []string{"s*"}, Routing: routing})
		checkEqual(t, "routers under "+routing, p.Topology().ExternallyRouted(), want)
	}

	checkRefused(t, chain, Options{Routing: "external"}, "only a Linux router")
	checkRefused(t, withRouter, Options{Routing: "bgp"}, "volur, external")
	checkRefused(t, withRouter, Options{NoDissemination: true}, "turn dissemination on")
}

func TestAPlanWarnsOfRoutersThatMayLackRoutes(t *testing.T) {
	all := []string{"*"}
	for _, c := range []struct {
		options Options
		want    []string
	}{
		{Options{Linux: all, Routing: "external", RouterCommand: "bird"}, nil},
		{Options{Linux: all, Routing: "external"}, []string{"no routes until you set some"}},
		{Options{Linux: all, RouterCommand: "bird"}, []string{"the router command does not run"}},
		{Options{Linux: []string{"s1"}, Routing: "external", RouterCommand: "bird"}, []string{"no protocol crosses"}},
	} {
		if got := mustPlan(t, chain, c.options).Warnings(); !slices.EqualFunc(got, c.want, strings.Contains) {
			t.Errorf("%+v: got %q, want %q", c.options, got, c.want)
		}
	}
}
