package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"volur/internal/input/units"
	"volur/switchd/control"
	"volur/testbed/lab"
	"volur/topo/graph"
)

func (a *app) lsCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "ls",
		Short:   "List labs, broken ones too",
		Example: "  sudo volur ls",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			infos, err := lab.List(cmd.Context())
			if err != nil {
				return err
			}
			return a.report(infos, func(p *page) {
				p.row("LAB", "STATE", "TOPOLOGY", "HOSTS", "SWITCHES", "SCALE", "WIRE")
				for _, info := range infos {
					p.row(info.Name, info.State, info.Topology, len(info.Hosts), len(info.Switches), info.Scale, info.Wire)
				}
			})
		},
	}
}

func (a *app) inspectCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "inspect",
		Short:   "Show a lab's hosts, switches and links",
		Example: "  sudo volur inspect --json",
		Args:    cobra.NoArgs,
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			info, err := l.Info(ctx)
			if err != nil {
				return err
			}
			return a.reportLab(info)
		}),
	}
}

func (a *app) reportLab(info lab.Info) error {
	return a.report(info, func(p *page) {
		p.line("Lab %s is %s: %s", info.Name, info.State, size(len(info.Hosts), len(info.Switches), len(info.Links)))
		p.line("%s\n", settingsLine(info))
		printMachines(p, info)
		printTaps(p, info)
		p.row("HOST", "IP", "IP6", "SWITCH", "NETNS")
		for _, host := range info.Hosts {
			p.row(host.Name, host.IP, host.IP6, host.Switch, cmp.Or(host.Namespace, "(external)"))
		}
		p.line("")
		p.row("SWITCH", "IP", "IP6", "HASH", "GROUP")
		for _, sw := range info.Switches {
			p.row(sw.Name, sw.IP, sw.IP6, sw.Hash, sw.Group)
		}
		p.line("")
		printLinks(p, info.Links, info.Scale)
	})
}

func settingsLine(info lab.Info) string {
	text := fmt.Sprintf("Scale %d, switches joined by %s, %s", info.Scale, info.Wire, counted(info.Workers, "worker"))
	if len(info.Modes) > 0 {
		text += ", AF_XDP in " + lab.Modes(info.Modes) + " mode"
	}
	if len(info.Machines) > 0 {
		text += fmt.Sprintf(", on %s with %s in %s", counted(len(info.Machines), "machine"), counted(info.Tunnels, "tunnel"), strings.ToUpper(info.Encapsulation))
	}
	if info.Balance != lab.ECMP {
		text += ", balanced by " + info.Balance
	}
	if info.Balance == lab.CONGA {
		text += ", so paths are unpredictable"
	}
	return text
}

func printLinks(p *page, links []control.Link, scale int) {
	p.row("LINK", "STATE", "RATE", "DELAY", "JITTER", "BUFFER", "ECN", "RED", "MTU")
	for _, link := range links {
		row := func(from, arrow, to string, s graph.Shape) {
			state := "up"
			rate := s.Rate.String()
			delay := s.Delay.String()
			if !link.Up {
				state = "down"
			}
			if scaled := s.Scaled(scale); scale > 1 {
				rate = fmt.Sprintf("%v (runs at %v)", s.Rate, scaled.Rate)
				delay = fmt.Sprintf("%v (%v)", s.Delay, scaled.Delay)
			}
			ecn, red := "off", "off"
			if s.ECN > 0 {
				ecn = s.ECN.String()
			}
			if s.RED != (graph.RED{}) {
				red = fmt.Sprintf("%v:%v:%s", s.RED.Min, s.RED.Max, units.Percent(s.RED.Probability))
			}
			p.row(from+arrow+graph.WithParallel(to, link.Parallel), state, rate, delay, s.Jitter, s.Buffer, ecn, red, link.MTU)
		}
		if link.Reverse == nil {
			row(link.A, " - ", link.B, link.Shape)
		} else {
			row(link.A, " > ", link.B, link.Shape)
			row(link.B, " > ", link.A, *link.Reverse)
		}
	}
}
