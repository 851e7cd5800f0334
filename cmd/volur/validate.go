package main

import (
	"cmp"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/topo/format"
	"volur/topo/predict"
)

// A validation is the result of `volur validate`.
type validation struct {
	Name     string   `json:"name"`
	Hosts    int      `json:"hosts"`
	Switches int      `json:"switches"`
	Links    int      `json:"links"`
	Warnings []string `json:"warnings"`
	// Coverage says how hosts can reach the paths that --paths asks for.
	Coverage *predict.Coverage `json:"coverage,omitempty"`
	// Tuned is the coverage with the hash settings that --tune wrote.
	Tuned *predict.Coverage `json:"tuned,omitempty"`
}

func (a *app) validateCommand() *cobra.Command {
	var paths int
	var tunedPath, routing string
	var linux []string
	cmd := &cobra.Command{
		Use:   "validate TOPO",
		Short: "Check a topology",
		Long: `Check a topology, and list anything that Volur had to guess or ignore in reading it. Warn about hash
settings under which no header takes some of the shortest paths, and about what routers with
external routing cannot learn from Volur's switches. This needs no root.

` + topologyHelp,
		Example: examples(
			"volur validate examples/tiny.yaml",
			"volur validate jellyfish:16,4,2 --paths 4",
			"volur validate mine.yaml --paths 4 --tune tuned.yaml",
		),
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.validate(args[0], paths, tunedPath, linux, routing)
		},
	}
	addIntFlag(cmd, &paths, 1, 64, "paths",
		"check that hosts can steer onto the `N` shortest edge-disjoint paths between every two racks")
	cmd.Flags().StringVar(&tunedPath, "tune", "",
		"write the topology to this `file`, with hash settings that let source ports reach more of those paths")
	addRouterFlags(cmd, &linux, &routing)
	return cmd
}

func (a *app) validate(spec string, paths int, tunedPath string, linux []string, routing string) error {
	if tunedPath != "" && paths == 0 {
		return input.Errorf("--tune needs the number of paths to tune for: add --paths N, such as --paths 4")
	}
	t, err := loadOffline(spec, tunedPath)
	if err != nil {
		return err
	}
	t, err = t.WithRouters(linux, routing)
	if err != nil {
		return err
	}

	network := predict.Healthy(t)
	v := validation{
		Name:     t.Name,
		Hosts:    len(t.WholeHosts()),
		Switches: len(t.Switches),
		Links:    len(t.Links),
		Warnings: network.Warnings(),
	}
	if paths > 0 {
		v.Coverage = new(predict.CheckCoverage(network, paths))
	}

	var writeErr error
	if tunedPath != "" {
		tuned := predict.Tune(network, *v.Coverage)
		v.Tuned = new(predict.CheckCoverage(predict.Healthy(tuned), paths))
		writeErr = writeTopologyFile(tunedPath, format.YAML(tuned))
	}
	reportErr := a.report(v, func(p *printer) { printValidation(p, v, tunedPath) })
	return cmp.Or(writeErr, reportErr)
}

func printValidation(p *printer, v validation, tunedPath string) {
	p.line("%s is valid: %s", v.Name, describeSize(v.Hosts, v.Switches, v.Links))
	for _, warning := range v.Warnings {
		p.line("warning: %s", warning)
	}
	if v.Coverage != nil {
		printCoverage(p, v.Coverage)
	}
	if v.Tuned != nil {
		p.line("\nIn %s a source port reaches %d, and %d are tied.",
			tunedPath, v.Tuned.Paths[predict.ByPort], v.Tuned.Paths[predict.Tied])
	}
}

func printCoverage(p *printer, c *predict.Coverage) {
	p.line("\nTried %d of %d pairs of racks. Of those, %d have fewer than %d edge-disjoint paths.",
		c.Tried, c.Pairs, c.Short, c.Wanted)
	p.row("REACHED", "PATHS", "SUCH AS")
	row := func(description, reach string) { p.row(description, c.Paths[reach], c.Examples[reach]) }
	row("by a source port", predict.ByPort)
	row("by labels, as hashes are tied", predict.Tied)
	row("by labels, as it is longer", predict.Longer)
	row("not at all", predict.Unreached)
}
