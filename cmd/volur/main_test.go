package main

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestEveryCommandHasExamplesThatParse(t *testing.T) {
	checkExamples(t, (&app{}).rootCommand())
}

// checkExamples checks cmd and all the commands below it.
func checkExamples(t *testing.T, cmd *cobra.Command) {
	if !strings.Contains(cmd.Example, "volur ") {
		t.Errorf("%s has no example", cmd.CommandPath())
	}
	for line := range strings.Lines(cmd.Example) {
		_, line, _ = strings.Cut(line, "volur ")
		line, _, _ = strings.Cut(line, " | ")
		if err := parseCommandLine(line); err != nil {
			t.Errorf("%q does not parse: %v", line, err)
		}
	}
	for _, child := range cmd.Commands() {
		checkExamples(t, child)
	}
}

// parseCommandLine checks the command, flags and arguments of a line, without running it.
func parseCommandLine(line string) error {
	root := (&app{out: io.Discard, log: io.Discard}).rootCommand()
	cmd, args, err := root.Find(strings.Fields(line))
	if err != nil {
		return err
	}
	if err := cmd.ParseFlags(args); err != nil {
		return err
	}
	return cmd.ValidateArgs(cmd.Flags().Args())
}

func TestCompletionOffersNodesAndPresets(t *testing.T) {
	// Cobra prints one completion a line, and then a colon and its directive to the shell.
	for line, want := range map[string]string{
		"predict --topo paper h1 h48":                     "h48\n:4\n",
		"steer --topo leafspine:1,1,1 h1 h2 --via leaf1,": "leaf1,leaf1\nleaf1,spine1\n:6\n",
		"up jel":       "jellyfish:\n:2\n",
		"fault add sw": "switch\n:4\n",
	} {
		args := append([]string{cobra.ShellCompRequestCmd}, strings.Fields(line)...)
		var out bytes.Buffer
		run(t.Context(), args, &out, io.Discard)
		if out.String() != want {
			t.Errorf("%s: got %q, want %q", line, out.String(), want)
		}
	}
}
