package main

import (
	"runtime"

	"github.com/spf13/cobra"

	"volur/internal/machine"
)

// A buildInfo is the result of `volur version`.
type buildInfo struct {
	Version string `json:"version"`
	Go      string `json:"go"`
	Arch    string `json:"arch"`
}

func currentBuild() buildInfo {
	return buildInfo{Version: machine.VolurVersion(), Go: runtime.Version(), Arch: runtime.GOARCH}
}

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print Volur's version",
		Example: examples("volur version"),
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			build := currentBuild()
			return a.report(build, func(p *printer) {
				p.line("volur %s (%s, %s)", build.Version, build.Go, build.Arch)
			})
		},
	}
}
