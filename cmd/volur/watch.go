package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/internal/localapi"
	"volur/internal/testbed/lab"
	"volur/internal/testbed/ui"
	"volur/internal/testbed/watch"
	"volur/internal/units"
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

func addIntervalFlag(cmd *cobra.Command, interval *time.Duration) {
	addFlag(cmd, interval, func(text string) (time.Duration, error) {
		d, err := units.ParseDuration(text)
		if err == nil && d < 10*time.Millisecond {
			return 0, input.Errorf("%v is too short: give at least 10ms", d)
		}
		return d, err
	}, "interval", fmt.Sprintf("the `time` between two looks (default %v)", *interval))
}

func (a *app) eventsCommand() *cobra.Command {
	interval := 200 * time.Millisecond
	cmd := &cobra.Command{
		Use:     "events",
		Short:   "Print faults, verdicts and changes of links and daemons, as JSON lines",
		Long:    "Print what is amiss in a lab now, and then each change, as JSON lines.\nWhat begins and ends between two looks is not seen.",
		Example: "  sudo volur events | jq -r .text",
		Args:    cobra.NoArgs,
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			var last watch.Frame
			return watch.Every(ctx, l, interval, func(frame watch.Frame) (err error) {
				for _, event := range watch.Events(last, frame) {
					err = json.NewEncoder(a.out).Encode(event)
				}
				last = frame
				return err
			})
		}),
	}
	addIntervalFlag(cmd, &interval)
	return cmd
}

func (a *app) metricsCommand() *cobra.Command {
	var address string
	cmd := &cobra.Command{
		Use:     "metrics",
		Short:   "Print or serve the metrics of a lab's daemons, for Prometheus",
		Example: "  sudo volur metrics\n  sudo volur metrics --listen 127.0.0.1:7481",
		Args:    cobra.NoArgs,
		RunE: a.onLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			if address == "" {
				return writeMetrics(ctx, l, a.out)
			}
			listener, err := net.Listen("tcp", address)
			if err != nil {
				return input.Errorf("%w: name another address with --listen", err)
			}
			fmt.Fprintf(a.log, "Serving http://%v/metrics\n", listener.Addr())
			mux := http.NewServeMux()
			mux.Handle("GET /metrics", localapi.Handling(func(w http.ResponseWriter, r *http.Request, _ localapi.Nothing) error {
				w.Header().Set("Content-Type", string(expfmt.NewFormat(expfmt.TypeTextPlain)))
				return writeMetrics(r.Context(), l, w)
			}))
			return localapi.Serve(ctx, listener, mux)
		}),
	}
	cmd.Flags().StringVar(&address, "listen", "", "serve them at this `address`, under /metrics")
	return cmd
}

func writeMetrics(ctx context.Context, l *lab.Lab, w io.Writer) error {
	var text bytes.Buffer
	families, err := l.Metrics(ctx)
	for i := 0; i < len(families) && err == nil; i++ {
		_, err = expfmt.MetricFamilyToText(&text, families[i])
	}
	if err == nil {
		_, err = text.WriteTo(w)
	}
	return err
}
