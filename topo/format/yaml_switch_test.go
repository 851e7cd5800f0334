package format

import (
	"slices"
	"strings"
	"testing"
)

func TestDefaultRoutingAppliesToLinuxRoutersAndIsWrittenBack(t *testing.T) {
	topology := mustRead(t, `version: 1
defaults: {switch: {routing: external}}
switches: [s1, {name: s2, kind: linux}, {name: s3, kind: linux, routing: volur}]
hosts: [a]
links: [[a, s1], [s1, s2], [s2, s3]]`)
	written := string(YAML(topology))
	if got := mustRead(t, written).ExternallyRouted(); !slices.Equal(got, []int{1}) {
		t.Errorf("the switches %v have external routing in %s", got, written)
	}
	// The digests of experiments hash this text, so it names the setting only where that is not the default.
	if strings.Count(written, "routing") != 1 {
		t.Errorf("got %s", written)
	}
}
