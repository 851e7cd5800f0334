package main

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestEveryHelpHasExamplesThatParse(t *testing.T) {
	var check func(*cobra.Command)
	check = func(cmd *cobra.Command) {
		if !strings.Contains(cmd.Example, "volur ") {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		for line := range strings.Lines(cmd.Example) {
			_, line, _ = strings.Cut(line, "volur ")
			line, _, _ = strings.Cut(line, " | ")
			meant, args, err := (&app{out: io.Discard, log: io.Discard}).rootCommand().Find(strings.Fields(line))
			if err == nil {
				err = meant.ParseFlags(args)
			}
			if err != nil || meant.ValidateArgs(meant.Flags().Args()) != nil {
				t.Errorf("%q does not parse: %v", line, err)
			}
		}
		for _, child := range cmd.Commands() {
			check(child)
		}
	}
	check((&app{}).rootCommand())
}

func TestCompletionKnowsNodesAndPresets(t *testing.T) {
	for line, want := range map[string]string{
		"predict --topo paper h1 h48": "h48\n:4\n", "steer --topo leafspine:1,1,1 h1 h2 --via leaf1,": "leaf1,leaf1\nleaf1,spine1\n:6\n", "up jel": "jellyfish:\n:2\n", "fault add sw": "switch\n:4\n",
	} {
		var out bytes.Buffer
		run(t.Context(), append([]string{cobra.ShellCompRequestCmd}, strings.Fields(line)...), &out, io.Discard)
		if out.String() != want {
			t.Errorf("%s: got %q", line, out.String())
		}
	}
}
