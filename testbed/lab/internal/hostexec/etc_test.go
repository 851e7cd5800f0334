package hostexec

import (
	"strings"
	"testing"

	"volur/topo/format"
)

func TestTheHostsFileNamesHostsSwitchesAndPorts(t *testing.T) {
	const text = `{version: 1, switches: [New York, s2], hosts: [a, b],
  links: [[a, New York], [New York, s2], [s2, b]]}`
	topology, err := format.Read("t.yaml", strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}

	file := string(hostsFile(topology))
	for _, line := range []string{
		"127.0.0.1 localhost",
		topology.HostAddrs(0).V4.String() + " a",
		topology.HostAddrs(1).V6.String() + " b",
		topology.SwitchAddrs(0).V4.String() + " New-York",
		topology.PortAddrs(1, topology.Switches[1].FabricPorts()[0]).V4.String() + " s2",
	} {
		if !strings.Contains(file, line+"\n") {
			t.Errorf("the line %q is missing from:\n%s", line, file)
		}
	}
}
