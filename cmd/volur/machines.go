package main

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"volur/testbed/fleet"
)

const lanHelp = "use the machines on the LAN with this `name` in a CloudLab manifest (default: the largest LAN)"

func (a *app) machinesCommand() *cobra.Command {
	var lan string
	cmd := &cobra.Command{
		Use:   "machines FILE",
		Short: "Check a list of machines for a distributed lab",
		Long: `Check a YAML list of machines or a CloudLab manifest, and show the machines that Volur finds in it.
This needs no root, and connects to none of the machines.`,
		Example: examples(
			"volur machines examples/machines/three.yaml",
			"volur machines manifest.xml --lan lan1",
			"volur up paper --machines examples/machines/three.yaml --dry-run",
		),
		Args: cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			list, err := fleet.Load(args[0], lan)
			if err != nil {
				return err
			}
			return a.report(list, func(p *printer) {
				p.row("MACHINE", "SSH", "USERS", "ADDRESS", "MAC", "PINNED")
				for _, m := range list.Machines {
					users := strings.Join(m.Users, ",")
					pinnedNodes := strings.Join(m.Nodes, " ")
					p.row(m.Name, describeLogin(m.Host, m.Port), users, describeAddress(m.Address), m.MAC, pinnedNodes)
				}
				for _, skipped := range list.Skipped {
					p.line("Skipped %s.", skipped)
				}
				if len(list.OtherLANs) > 0 {
					others := strings.Join(list.OtherLANs, ", ")
					p.line("The tunnels use %s. --lan chooses another: %s.", list.LAN, others)
				}
			})
		},
	}
	cmd.Flags().StringVar(&lan, "lan", "", lanHelp)
	return cmd
}

// describeLogin returns where SSH connects to. A port of 0 means SSH's default, and is left out.
func describeLogin(host string, port int) string {
	if port == 0 {
		return host
	}
	return fmt.Sprint(host, ":", port)
}

// describeAddress returns a machine's address, which a list of machines may leave out.
func describeAddress(address netip.Addr) string {
	if !address.IsValid() {
		return "(found at login)"
	}
	return address.String()
}
