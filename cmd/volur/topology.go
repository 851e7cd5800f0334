package main

import (
	"cmp"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/internal/topo/draw"
	"volur/internal/topo/format"
	"volur/internal/topo/graph"
	"volur/internal/topo/predict"
)

var topologyHelp = "TOPO is a file in Volur's YAML, containerlab's, HPCC's text or GraphML, or a preset:\n" + strings.Join(graph.PresetNames, ", ") + "."

type validation struct {
	Name     string   `json:"name"`
	Hosts    int      `json:"hosts"`
	Switches int      `json:"switches"`
	Links    int      `json:"links"`
	Warnings []string `json:"warnings"`
	// Tuned is the coverage under the settings that --tune wrote.
	Coverage *predict.Coverage `json:"coverage,omitempty"`
	Tuned    *predict.Coverage `json:"tuned,omitempty"`
}

func (a *app) validateCommand() *cobra.Command {
	var paths int
	var tuned string
	cmd := &cobra.Command{
		Use:     "validate TOPO",
		Short:   "Check a topology, without root",
		Long:    "Check a topology, say what was guessed or ignored in reading it, and warn of hash settings that\nleave shortest paths unreachable.\n\n" + topologyHelp,
		Example: "  volur validate examples/tiny.yaml\n  volur validate jellyfish:16,4,2 --paths 4\n  volur validate mine.yaml --paths 4 --tune tuned.yaml",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			if tuned != "" && paths == 0 {
				return input.Errorf("--tune needs to know which paths count: add --paths N")
			}
			t, err := loadOffline(args[0], tuned)
			if err != nil {
				return err
			}
			network := predict.Healthy(t)
			v := validation{Name: t.Name, Hosts: len(t.Hosts), Switches: len(t.Switches), Links: len(t.Links), Warnings: network.Warnings()}
			if paths > 0 {
				v.Coverage = new(predict.CheckCoverage(network, paths))
			}
			if tuned != "" {
				better := predict.Tune(network, *v.Coverage)
				v.Tuned, err = new(predict.CheckCoverage(predict.Healthy(better), paths)), writeOut(tuned, format.YAML(better))
			}
			return cmp.Or(err, a.report(v, func(p *page) { printValidation(p, v, tuned) }))
		},
	}
	addIntFlag(cmd, &paths, 1, 64, "paths", "check that the `N` shortest edge-disjoint paths between each two racks can be steered onto")
	cmd.Flags().StringVar(&tuned, "tune", "", "write the topology to this `file`, with hash settings under which ports reach more of them")
	return cmd
}

func printValidation(p *page, v validation, tuned string) {
	p.line("%s is valid: %s", v.Name, size(v.Hosts, v.Switches, v.Links))
	for _, warning := range v.Warnings {
		p.line("warning: %s", warning)
	}
	c := v.Coverage
	if c == nil {
		return
	}
	p.line("\nTried %d of %d pairs of racks. Of those, %d have fewer than %d edge-disjoint paths.", c.Tried, c.Pairs, c.Short, c.Wanted)
	p.row("REACHED", "PATHS", "SUCH AS")
	for _, row := range [][2]string{{predict.ByPort, "by a source port"}, {predict.Tied, "by labels, as hashes are tied"}, {predict.Longer, "by labels, as it is longer"}, {predict.Unreached, "not at all"}} {
		p.row(row[1], c.Paths[row[0]], c.Examples[row[0]])
	}
	if v.Tuned != nil {
		p.line("\nIn %s a source port reaches %d, and %d are tied.", tuned, v.Tuned.Paths[predict.ByPort], v.Tuned.Paths[predict.Tied])
	}
}

// loadOffline is for a command that leaves nothing to clear up, and so may be interrupted at any time. It may write to out.
func loadOffline(spec, out string) (*graph.Topology, error) {
	signal.Reset(os.Interrupt, syscall.SIGTERM)
	source, sourceErr := os.Stat(spec)
	if target, err := os.Stat(out); err == nil && sourceErr == nil && os.SameFile(source, target) {
		return nil, input.Errorf("%s is the file that is read, and would lose all that Volur ignores: write to another", out)
	}
	return format.Load(spec)
}

func writeOut(path string, content []byte) error {
	if err := os.WriteFile(path, content, 0o644); err != nil {
		return input.Errorf("%w: name a file that can be written", err)
	}
	return nil
}

func (a *app) exportCommand() *cobra.Command {
	var out, kind string
	var linux []string
	writers := map[string]func(*graph.Topology) []byte{"yaml": format.YAML, "yml": format.YAML, "dot": draw.DOT, "gv": draw.DOT, "svg": draw.SVG}
	cmd := &cobra.Command{
		Use:     "export TOPO",
		Short:   "Write a topology as Volur's YAML, DOT or SVG",
		Long:    "Write a topology as Volur's YAML with every setting spelled out, as DOT for Graphviz, or as a picture.\n\n" + topologyHelp,
		Example: "  volur export mine.clab.yml -o mine.yaml\n  volur export paper -o paper.svg\n  volur export fattree:4 --format dot",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			kind = strings.ToLower(cmp.Or(kind, strings.TrimPrefix(filepath.Ext(out), "."), "yaml"))
			if writers[kind] == nil {
				return input.Errorf("%q is no format to write: give --format yaml, dot or svg", kind)
			}
			t, err := loadOffline(args[0], out)
			if err == nil {
				t, err = t.WithLinux(linux)
			}
			if err != nil {
				return err
			}
			if a.warn(t.Notes); out != "" && out != "-" {
				return writeOut(out, writers[kind](t))
			}
			_, err = a.out.Write(writers[kind](t))
			return err
		},
	}
	cmd.Flags().StringVarP(&out, "out", "o", "", "the `file` to write (default: standard output)")
	cmd.Flags().StringVar(&kind, "format", "", "`yaml|dot|svg` (default: as the file ends, or yaml)")
	cmd.Flags().StringSliceVar(&linux, "linux", nil, "make the switches that match these `patterns` Linux routers")
	return cmd
}
