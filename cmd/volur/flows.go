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
		Long: "Show a host's TCP connections, open and lately closed, with what each sent and sent again on each path.\n" +
			"Without a host, show what all hosts have reported to the service in the last minute, by path.",
		Example: "  sudo volur flows h1\n  sudo volur flows",
		Args:    cobra.MaximumNArgs(1),
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			if len(args) == 0 {
				return a.reportedCounts(ctx, l)
			}
			flows, err := l.Hostd.Flows(ctx, args[0])
			if err != nil {
				return err
			}
			return a.reportFlows(ctx, l, args[0], slices.DeleteFunc(flows, func(f control.Flow) bool { return openOnly && f.State == "closed" }))
		}),
	}
	cmd.Flags().BoolVar(&openOnly, "open", false, "leave out closed connections")
	return cmd
}

func (a *app) reportFlows(ctx context.Context, l *lab.Lab, host string, flows []control.Flow) error {
	status, err := l.Hostd.Status(ctx, host)
	if err != nil {
		return err
	}
	if full := status.Counters.TableFull; full > 0 {
		a.warnOf(fmt.Sprintf("%d packets found hostd's table full, and went uncounted by plain ECMP: raise `up --connections`", full))
	}
	result := struct {
		control.Status
		Flows []control.Flow `json:"flows"`
	}{status, flows}
	return a.report(result, func(p *page) {
		p.row("PORT", "PEER", "PORT", "STATE", "ON THE WIRE", "PATH", "SENT", "RETRANSMITTED")
		for _, f := range flows {
			onWire := fmt.Sprint("port ", f.WirePort)
			if f.Flowlets > 0 {
				onWire += fmt.Sprint(", flowlet ", f.Flowlets)
			}
			if f.FlowLabel != 0 {
				onWire += fmt.Sprint(", label ", f.FlowLabel)
			}
			p.row(f.SrcPort, f.Peer, f.DstPort, f.State, onWire, f.Hops, f.Sent, f.Retransmitted)
			for i, shares := 0, byForwardPath(f.Paths); i < len(shares) && len(shares) > 1; i++ {
				p.row("", "", "", "", "  of which by", shares[i].Path, fmt.Sprintf("%.0f", shares[i].Sent), fmt.Sprintf("%.0f", shares[i].Retransmitted))
			}
		}
	})
}

// byForwardPath adds up the shares that differ only in the way back.
func byForwardPath(shares []control.PathShare) (sums []control.PathShare) {
	for _, share := range shares {
		if i := slices.IndexFunc(sums, func(sum control.PathShare) bool { return sum.Path == share.Path }); i >= 0 {
			sums[i].Sent, sums[i].Retransmitted = sums[i].Sent+share.Sent, sums[i].Retransmitted+share.Retransmitted
		} else {
			sums = append(sums, share)
		}
	}
	return sums
}

func (a *app) reportedCounts(ctx context.Context, l *lab.Lab) error {
	status, err := l.Service.Status(ctx)
	if err != nil {
		return err
	}
	counts, err := l.Service.Counts(ctx)
	if err != nil {
		return err
	}
	return a.report(map[string]any{"service": status, "paths": counts}, func(p *page) {
		p.row("FROM", "TO", "PATH", "REVERSE PATH", "SENT", "RETRANSMITTED")
		for _, c := range counts {
			p.row(c.Src, c.Dst, c.Path, c.ReversePath, fmt.Sprintf("%.0f", c.Sent), fmt.Sprintf("%.0f", c.Retransmitted))
		}
	})
}
