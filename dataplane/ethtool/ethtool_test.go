package ethtool_test

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"volur/dataplane/ethtool"
	"volur/internal/testkit/sandbox"
)

func TestMain(m *testing.M) { sandbox.Main(m.Run) }

func TestStatsAreThoseThatEthtoolPrints(t *testing.T) {
	sandbox.Require(t, "ip", "ethtool")
	const script = "ip link add one numrxqueues 3 type veth peer other; ethtool -S one"
	printed, err := exec.Command("sh", "-ec", script).Output()
	if err != nil {
		t.Fatal(err)
	}
	tool, err := ethtool.Open()
	if err != nil {
		t.Fatal(err)
	}
	defer tool.Close()

	stats, err := tool.Stats("one")
	if err != nil || len(stats) != strings.Count(string(printed), ": ") || stats["peer_ifindex"] == 0 {
		t.Fatalf("got %v and %v, want %s", stats, err, printed)
	}
	for name, count := range stats {
		if line := fmt.Sprintf(" %s: %d\n", name, count); !strings.Contains(string(printed), line) {
			t.Errorf("ethtool does not print %q", line)
		}
	}
}
