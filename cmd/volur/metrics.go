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
