package container

import (
	"strings"
	"testing"

	"volur/testbed/image"
	"volur/testbed/lab/internal/hostfiles"
	"volur/topo/graph"
)

func TestAListFollowsTheEntrypointAndTextReplacesIt(t *testing.T) {
	h := hostfiles.Host{Fetched: image.Image{Entrypoint: []string{"entry"}, Cmd: []string{"default"}}}
	for want, command := range map[string]graph.Command{
		"entry|default": {},
		"entry|a|b":     {Args: []string{"a", "b"}},
		"sh|-c|a b":     {Shell: "a b"},
	} {
		h.Command = command
		if got := strings.Join(Argv(h), "|"); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestLaterVariablesReplaceEarlierOnes(t *testing.T) {
	h := hostfiles.Host{Lab: "lab", Name: "h1", Fetched: image.Image{Env: []string{"PATH=/x", "A=1", "AB=1", "odd"}}}
	h.Env = []string{"A=2", "C=2"}
	got := strings.Join(environment(h, []string{"C=3"}), " ")
	if want := "HOSTNAME=h1 PATH=/x AB=1 VOLUR_LAB=lab VOLUR_HOST=h1 A=2 C=3"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
