package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"

	"github.com/prometheus/common/expfmt"
	"github.com/spf13/cobra"

	"volur/internal/input"
	"volur/internal/localapi"
	"volur/testbed/lab"
)

func (a *app) metricsCommand() *cobra.Command {
	var address string
	cmd := &cobra.Command{
		Use:   "metrics",
		Short: "Print or serve the Prometheus metrics of a lab's daemons",
		Example: examples(
			"sudo volur metrics",
			"sudo volur metrics --listen 127.0.0.1:7481",
		),
		Args: cobra.NoArgs,
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, _ []string) error {
			if address == "" {
				return writeMetrics(ctx, l, a.out)
			}
			return a.serveMetrics(ctx, l, address)
		}),
	}
	cmd.Flags().StringVar(&address, "listen", "", "serve the metrics over HTTP at this `address`, under /metrics")
	return cmd
}

func (a *app) serveMetrics(ctx context.Context, l *lab.Lab, address string) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return input.Errorf("%w: name another address with --listen", err)
	}
	fmt.Fprintf(a.log, "Serving http://%v/metrics\n", listener.Addr())

	handle := func(w http.ResponseWriter, r *http.Request, _ localapi.NoBody) error {
		w.Header().Set("Content-Type", string(expfmt.NewFormat(expfmt.TypeTextPlain)))
		return writeMetrics(r.Context(), l, w)
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", localapi.Handler(handle))
	return localapi.Serve(ctx, listener, mux)
}

// writeMetrics writes all the lab's metrics in Prometheus's text format, or nothing if any of them fails.
func writeMetrics(ctx context.Context, l *lab.Lab, w io.Writer) error {
	families, err := l.Metrics(ctx)
	if err != nil {
		return err
	}
	var text bytes.Buffer
	for _, family := range families {
		if _, err := expfmt.MetricFamilyToText(&text, family); err != nil {
			return err
		}
	}
	_, err = text.WriteTo(w)
	return err
}
