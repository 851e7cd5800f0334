package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"volur/testbed/lab"
)

func (a *app) inspectCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "inspect",
		Short:   "Show a lab's hosts, switches and links",
		Example: examples("sudo volur inspect --json"),
		Args:    cobra.NoArgs,
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			info, err := l.Info(ctx)
			if err != nil {
				return err
			}
			return a.reportLab(info)
		}),
	}
}

func (a *app) reportLab(info lab.Info) error {
	return a.report(info, func(p *printer) {
		p.line("Lab %s is %s: %s", info.Name, info.State, describeLabSize(info))
		p.line("%s\n", describeSettings(info))
		printMachines(p, info)
		printTAPInterfaces(p, info)

		p.row("HOST", "IP", "IP6", "SWITCH", "NETNS")
		for _, host := range info.Interfaces() {
			p.row(host.Name, host.IP, host.IP6, host.Switch, cmp.Or(host.Namespace, "(external)"))
		}
		p.line("")

		p.row("SWITCH", "IP", "IP6", "HASH", "GROUP")
		for _, sw := range info.Switches {
			p.row(sw.Name, sw.IP, sw.IP6, sw.Hash, sw.Group)
		}
		p.line("")

		printHostCommands(p, info)
		printLinks(p, info.Links, info.Scale)
	})
}

func describeLabSize(info lab.Info) string {
	return describeSize(len(info.Hosts), len(info.Switches), len(info.Links))
}

// describeSettings returns a lab's main settings on one line.
func describeSettings(info lab.Info) string {
	text := fmt.Sprintf("Scale %d, switches joined by %s, %s", info.Scale, info.Wire, counted(info.Workers, "worker"))
	if info.HostPort == lab.HostPortOffload {
		text += fmt.Sprintf(", offload host ports that merge within %v", info.MergeWindow)
	} else {
		text += ", xdp host ports"
	}
	if !info.BackPressure {
		text += " without back-pressure"
	}
	if len(info.Modes) > 0 {
		text += ", AF_XDP in " + lab.Modes(info.Modes) + " mode"
	}
	if len(info.Machines) > 0 {
		machines := counted(len(info.Machines), "machine")
		tunnels := counted(info.Tunnels, "tunnel")
		text += fmt.Sprintf(", on %s with %s in %s", machines, tunnels, strings.ToUpper(info.Encapsulation))
	}
	if info.Balance != lab.ECMP {
		text += ", balanced by " + info.Balance
	}
	if info.Balance == lab.CONGA {
		text += ", so paths are unpredictable"
	}
	return text
}

// printMachines prints the fleet of a distributed lab, and nothing for any other lab.
func printMachines(p *printer, info lab.Info) {
	if len(info.Machines) == 0 {
		return
	}
	p.row("MACHINE", "STATE", "SSH", "ADDRESS", "NODES")
	for _, m := range info.Machines {
		state := cmp.Or(m.State, info.State)
		p.row(m.Name, state, describeLogin(m.SSH, m.Port), describeAddress(m.Address), strings.Join(m.Nodes, " "))
	}
	if info.ServiceMachine != "" {
		p.line("The service runs on %s.", info.ServiceMachine)
	}
	p.line("")
}

// printTAPInterfaces prints the TAP interfaces that virtual machines attach to, if the lab has any.
func printTAPInterfaces(p *printer, info lab.Info) {
	if len(info.Taps) == 0 {
		return
	}
	p.row("LINK", "TAP", "MANAGEMENT TAP", "NETNS")
	for _, tap := range info.Taps {
		p.row(tap.Switch+" - "+tap.To, tap.Interface, tap.Management, info.Namespace)
	}
	p.line("")
}
