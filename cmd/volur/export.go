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

// exportEncoders has the encoder for each value of --format, and for each file extension.
var exportEncoders = map[string]func(*graph.Topology) []byte{
	"yaml": format.YAML,
	"yml":  format.YAML,
	"dot":  draw.DOT,
	"gv":   draw.DOT,
	"svg":  draw.SVG,
}

func (a *app) exportCommand() *cobra.Command {
	var outPath, formatName, loss, routing string
	var linux []string
	cmd := &cobra.Command{
		Use:   "export TOPO",
		Short: "Write a topology as YAML, DOT or SVG",
		Long: `Write a topology as Volur's YAML with every setting spelled out, as DOT for Graphviz, or as an
SVG picture.

` + topologyHelp,
		Example: examples(
			"volur export mine.clab.yml -o mine.yaml",
			"volur export paper -o paper.svg",
			"volur export fattree:4 --format dot",
		),
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.export(args[0], outPath, formatName, loss, linux, routing)
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&outPath, "out", "o", "", "the `file` to write (default: standard output)")
	flags.StringVar(&formatName, "format", "", "the format: `yaml|dot|svg` (default: the file's extension, or yaml)")
	flags.StringVar(&loss, "loss", "", lossHelp)
	addRouterFlags(cmd, &linux, &routing)
	return cmd
}

func (a *app) export(spec, outPath, formatName, loss string, linux []string, routing string) error {
	extension := strings.TrimPrefix(filepath.Ext(outPath), ".")
	formatName = strings.ToLower(cmp.Or(formatName, extension, "yaml"))
	encode := exportEncoders[formatName]
	if encode == nil {
		return input.Errorf("cannot write the format %q: give --format yaml, dot or svg", formatName)
	}

	t, err := loadOffline(spec, outPath)
	if err != nil {
		return err
	}
	t, err = t.WithLoss(loss)
	if err != nil {
		return err
	}
	t, err = t.WithRouters(linux, routing)
	if err != nil {
		return err
	}
	a.warnAll(t.Notes)

	if outPath != "" && outPath != "-" {
		return writeTopologyFile(outPath, encode(t))
	}
	_, err = a.out.Write(encode(t))
	return err
}
