package naming

import (
	"strings"
	"testing"

	"volur/internal/input"
	"volur/topo/graph"
)

// A release must be able to take down a lab that an earlier release brought up, so these names never change.
func TestNamesAreStable(t *testing.T) {
	out := graph.Direction{Link: 2, Side: 1}
	for _, c := range []struct{ got, want string }{
		{Folder("x"), "/run/volur/x"},
		{File("x", RecordFile), "/run/volur/x/lab.json"},
		{File("x", KeyFile(Hostd)), "/run/volur/x/keys/hostd.pem"},
		{Socket("x", Switchd), "/run/volur/x/switchd.sock"},
		{Log("x", Service), "/run/volur/x/service.log"},
		{FabricNamespace("x"), "volur.x"},
		{NodeNamespace("x", "Host_1.a-b"), "volur.x.Host_1.a-b"},
		{NodeNamespace("x", "a/b é%"), "volur.x.a%2Fb%20%C3%A9%25"},
		{Interface(out), "link3b"},
		{ManagementTap(out), "link3bm"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}

func TestANamespaceLeadsBackToItsLab(t *testing.T) {
	for _, namespace := range []string{FabricNamespace("one-more"), NodeNamespace("one-more", "a.b")} {
		if got := LabOfNamespace(namespace); got != "one-more" {
			t.Errorf("%s belongs to %q", namespace, got)
		}
	}
}

func TestEveryTopologyGivesAValidLabName(t *testing.T) {
	longest := strings.Repeat("a", maxLabNameLength)
	for topology, want := range map[string]string{
		"fattree:4":   "fattree-4",
		"my+net!":     "my-net",
		"_x":          "x",
		"é":           "lab",
		longest + "b": longest,
	} {
		got := DefaultLab(topology)
		if err := CheckLab(got); got != want || err != nil {
			t.Errorf("%q gives %q (%v), want %q", topology, got, err, want)
		}
	}
}

func TestUnsafeLabNamesAreRefused(t *testing.T) {
	for _, name := range []string{"", "../x", "a.b", "a b", "-a", strings.Repeat("a", maxLabNameLength+1)} {
		if err := CheckLab(name); !input.IsBad(err) {
			t.Errorf("%q: got %v", name, err)
		}
	}
}
