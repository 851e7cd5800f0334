package main

import (
	"cmp"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/topo/draw"
	"volur/topo/format"
	"volur/topo/graph"
)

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
			a.warn(t.Notes)
			if out != "" && out != "-" {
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
