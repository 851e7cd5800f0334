package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/topo/format"
	"volur/topo/predict"
)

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
				v.Tuned = new(predict.CheckCoverage(predict.Healthy(better), paths))
				err = writeOut(tuned, format.YAML(better))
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
