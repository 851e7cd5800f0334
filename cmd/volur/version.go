package main

import (
	"runtime"

	"github.com/spf13/cobra"

	"volur/internal/machine"
)

type build struct {
	Version string `json:"version"`
	Go      string `json:"go"`
	Arch    string `json:"arch"`
}

func buildInfo() build {
	return build{Version: machine.VolurVersion(), Go: runtime.Version(), Arch: runtime.GOARCH}
}

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  volur version",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			b := buildInfo()
			return a.report(b, func(p *page) { p.line("volur %s (%s, %s)", b.Version, b.Go, b.Arch) })
		},
	}
}
