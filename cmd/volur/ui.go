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
		Use:   "ui",
		Short: "Watch a lab and inject faults in a browser",
		Long: `Serve a web page that shows a lab live, and print the page's URL.

The URL contains a secret token. Anyone who has it can inject faults.`,
		Example: examples(
			"sudo volur ui",
			"sudo volur ui --listen 127.0.0.1:8080",
		),
		Args: cobra.NoArgs,
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			if !isLoopback(address) {
				a.warn("the page is not encrypted, so others on the network can read its token: " +
					"prefer loopback and `ssh -L`")
			}
			return ui.Serve(ctx, l, address, a.announceURL)
		}),
	}
	cmd.Flags().StringVar(&address, "listen", "127.0.0.1:7480", "serve the page at this `address`")
	return cmd
}

func (a *app) announceURL(url string) {
	// A failure to print is no reason to stop serving the page.
	_ = a.report(map[string]string{"url": url}, func(p *printer) {
		p.line("Open %s", url)
		p.line("Ctrl-C stops serving the page, and leaves the lab up.")
	})
}

func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}
