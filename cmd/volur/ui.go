package main

import (
	"context"
	"net"

	"github.com/spf13/cobra"

	"volur/testbed/lab"
	"volur/testbed/ui"
)

func (a *app) uiCommand() *cobra.Command {
	var address string
	cmd := &cobra.Command{
		Use:     "ui",
		Short:   "Watch a lab and inject faults, in a browser",
		Long:    "Serve a page that shows a lab live. Whoever has the address that it prints can inject faults.",
		Example: "  sudo volur ui\n  sudo volur ui --listen 127.0.0.1:8080",
		Args:    cobra.NoArgs,
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			if name, _, _ := net.SplitHostPort(address); name != "localhost" && !net.ParseIP(name).IsLoopback() {
				a.warnOf("the page is not encrypted, so others on the network can read its token: prefer loopback and `ssh -L`")
			}
			return ui.Serve(ctx, l, address, func(url string) {
				_ = a.report(map[string]string{"url": url}, func(p *page) { p.line("Open %s\nCtrl-C ends this, and leaves the lab up.", url) }) // it serves all the same
			})
		}),
	}
	cmd.Flags().StringVar(&address, "listen", "127.0.0.1:7480", "the `address` to serve at")
	return cmd
}
