package main

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"volur/testbed/fleet"
	"volur/testbed/lab"
)

func (a *app) machinesCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "machines FILE",
		Short:   "Show how a list of machines or a CloudLab manifest is read",
		Long:    "Show how a YAML list of machines or a CloudLab manifest is read. It needs no root and connects to nothing.",
		Example: "  volur machines examples/machines/three.yaml\n  volur up paper --machines examples/machines/three.yaml --dry-run",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			list, err := fleet.Load(args[0])
			if err != nil {
				return err
			}
			return a.report(list, func(p *page) {
				p.row("MACHINE", "SSH", "USERS", "ADDRESS", "MAC", "PINNED")
				for _, m := range list.Machines {
					p.row(m.Name, loginText(m.Host, m.Port), strings.Join(m.Users, ","), addressText(m.Address), m.MAC, strings.Join(m.Nodes, " "))
				}
				for _, skipped := range list.Skipped {
					p.line("Skipped %s.", skipped)
				}
			})
		},
	}
}

func loginText(host string, port int) string {
	if port == 0 {
		return host
	}
	return fmt.Sprint(host, ":", port)
}

func addressText(address netip.Addr) string {
	if !address.IsValid() {
		return "(found at login)"
	}
	return address.String()
}

func printMachines(p *page, info lab.Info) {
	if len(info.Machines) == 0 {
		return
	}
	p.row("MACHINE", "STATE", "SSH", "ADDRESS", "NODES")
	for _, m := range info.Machines {
		p.row(m.Name, cmp.Or(m.State, info.State), loginText(m.SSH, m.Port), addressText(m.Address), strings.Join(m.Nodes, " "))
	}
	p.line("")
}

func printTaps(p *page, info lab.Info) {
	if len(info.Taps) == 0 {
		return
	}
	p.row("LINK", "TAP", "MANAGEMENT TAP", "NETNS")
	for _, tap := range info.Taps {
		p.row(tap.Switch+" - "+tap.To, tap.Interface, tap.Management, info.Namespace)
	}
	p.line("")
}
