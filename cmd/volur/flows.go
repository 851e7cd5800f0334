package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"volur/hostd/control"
	"volur/testbed/lab"
)

func (a *app) flowsCommand() *cobra.Command {
	var openOnly bool
	cmd := &cobra.Command{
		Use:   "flows [HOST]",
		Short: "Show a host's TCP connections, their paths and their retransmissions",
		Long: `Show a host's open and recently closed TCP connections, with the packets that each one sent and
retransmitted on each path.

Without HOST, show the counts for each path that all hosts reported to the service in the last minute.`,
		Example: examples(
			"sudo volur flows h1",
			"sudo volur flows",
		),
		Args: cobra.MaximumNArgs(1),
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			if len(args) == 0 {
				return a.reportPathCounts(ctx, l)
			}
			host := args[0]
			flows, err := l.Hostd.Flows(ctx, host)
			if err != nil {
				return err
			}
			if openOnly {
				flows = slices.DeleteFunc(flows, func(f control.Flow) bool { return f.State == "closed" })
			}
			return a.reportFlows(ctx, l, host, flows)
		}),
	}
	cmd.Flags().BoolVar(&openOnly, "open", false, "show only open connections")
	return cmd
}

// reportFlows prints some connections of a host, together with the status of its hostd.
func (a *app) reportFlows(ctx context.Context, l *lab.Lab, host string, flows []control.Flow) error {
	status, err := l.Hostd.Status(ctx, host)
	if err != nil {
		return err
	}
	links := l.InterfacesOf(host)
	for _, link := range links {
		if why := status.Detached[link.Name]; why != "" {
			a.warnf("its connections go by plain ECMP and are not counted, because %s", why)
		}
	}
	if packets := status.Counters.TableFull; packets > 0 {
		a.warnf("%d packets found hostd's connection map full, so they went by plain ECMP and were not counted: "+
			"raise `up --connections`", packets)
	}

	result := struct {
		control.Status
		Flows []control.Flow `json:"flows"`
	}{status, flows}
	return a.report(result, func(p *printer) {
		p.row("PORT", "PEER", "PORT", "STATE", "ON THE WIRE", "PATH", "SENT", "RETRANSMITTED")
		for _, flow := range flows {
			printFlow(p, flow, describeOwnEnd(flow, links))
		}
	})
}

// describeOwnEnd returns a connection's port. On a host with several links it adds the link, as in "eth1:5201".
func describeOwnEnd(f control.Flow, links []lab.Interface) string {
	for _, link := range links {
		if len(links) > 1 && (f.Src == link.IP || f.Src == link.IP6) {
			return fmt.Sprint(link.Interface, ":", f.SrcPort)
		}
	}
	return fmt.Sprint(f.SrcPort)
}

// printFlow prints a row for a connection. If the connection has used several paths, a row for each follows.
func printFlow(p *printer, f control.Flow, ownEnd string) {
	onWire := fmt.Sprint("port ", f.WirePort)
	if f.Flowlets > 0 {
		onWire += fmt.Sprint(", flowlet ", f.Flowlets)
	}
	if f.FlowLabel != 0 {
		onWire += fmt.Sprint(", label ", f.FlowLabel)
	}
	p.row(ownEnd, f.Peer, f.DstPort, f.State, onWire, f.Hops, f.Sent, f.Retransmitted)

	if shares := sumByForwardPath(f.Paths); len(shares) > 1 {
		for _, share := range shares {
			p.row("", "", "", "", "  sent by path", share.Path, rounded(share.Sent), rounded(share.Retransmitted))
		}
	}
}

// sumByForwardPath adds up the shares that have the same forward path and differ only in their reverse path.
func sumByForwardPath(shares []control.PathShare) []control.PathShare {
	var sums []control.PathShare
	for _, share := range shares {
		i := slices.IndexFunc(sums, func(sum control.PathShare) bool { return sum.Path == share.Path })
		if i < 0 {
			sums = append(sums, share)
			continue
		}
		sums[i].Sent += share.Sent
		sums[i].Retransmitted += share.Retransmitted
	}
	return sums
}

// reportPathCounts prints the counts that the service holds from all hosts.
func (a *app) reportPathCounts(ctx context.Context, l *lab.Lab) error {
	status, err := l.Service.Status(ctx)
	if err != nil {
		return err
	}
	counts, err := l.Service.Counts(ctx)
	if err != nil {
		return err
	}
	return a.report(map[string]any{"service": status, "paths": counts}, func(p *printer) {
		p.row("FROM", "TO", "PATH", "REVERSE PATH", "SENT", "RETRANSMITTED")
		for _, c := range counts {
			p.row(c.Src, c.Dst, c.Path, c.ReversePath, rounded(c.Sent), rounded(c.Retransmitted))
		}
	})
}
