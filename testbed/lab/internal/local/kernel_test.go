package local

import (
	"testing"

	"volur/testbed/lab/internal/network"
	"volur/testbed/lab/internal/plan"
)

func TestALabDoesWithoutWhatTheKernelLacks(t *testing.T) {
	for _, test := range []struct {
		lacks          network.Lacks
		given, want    string
		noBackPressure bool
		warnings       int
	}{
		{lacks: network.Lacks{}},
		{lacks: network.Lacks{TUN: true}, want: "xdp", warnings: 1},
		{lacks: network.Lacks{TUN: true}, given: "offload", want: "offload"},
		{lacks: network.Lacks{HTB: true}, noBackPressure: true, warnings: 1},
		{lacks: network.Lacks{Macvlan: true}, given: "auto", want: "xdp", noBackPressure: true, warnings: 2},
	} {
		got, warnings := fitTo(test.lacks, plan.Options{HostPort: test.given})
		if got.HostPort != test.want || got.NoBackPressure != test.noBackPressure || len(warnings) != test.warnings {
			t.Errorf("%+v: got %+v and %q", test, got, warnings)
		}
	}
}
