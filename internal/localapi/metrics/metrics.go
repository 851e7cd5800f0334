// Package metrics serves a daemon's metrics to Prometheus.
package metrics

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/sync/errgroup"

	"volur/internal/localapi"
)

// Put reports one sample. labels alternates between the name and the value of a label. The metric's name gets the
// prefix volur_. It is a counter if it ends in _total, and otherwise a gauge.
type Put func(name, help string, value float64, labels ...string)

// A Source reports the current value of each of a daemon's metrics, by calling Put.
type Source func(Put) error

// Describe implements prometheus.Collector. It describes nothing, because the set of metrics depends on the traffic.
func (Source) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (s Source) Collect(into chan<- prometheus.Metric) {
	err := s(func(name, help string, value float64, labels ...string) {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(name, "_total") {
			kind = prometheus.CounterValue
		}
		named := prometheus.Labels{}
		for i := 0; i < len(labels); i += 2 {
			named[labels[i]] = labels[i+1]
		}
		desc := prometheus.NewDesc("volur_"+name, help, nil, named)
		into <- prometheus.MustNewConstMetric(desc, kind, value)
	})
	if err != nil {
		into <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
	}
}

// FromBool returns the value of a metric that says whether something holds: 1 for true and 0 for false.
func FromBool(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

// Serve adds the metrics to routes, and serves them on the control socket as localapi.Serve does.
// Unless address is "", it also serves the metrics, and nothing else, at that TCP address.
func Serve(ctx context.Context, control net.Listener, routes *http.ServeMux, address string, source Source) error {
	registry := prometheus.NewRegistry()
	registry.MustRegister(source, collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	handler := promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true})
	routes.Handle("GET /v1/metrics", handler)

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return localapi.Serve(ctx, control, routes) })
	if address != "" {
		group.Go(func() error {
			listener, err := net.Listen("tcp", address)
			if err != nil {
				return fmt.Errorf("listen for Prometheus: %w", err)
			}
			public := http.NewServeMux()
			public.Handle("GET /metrics", handler)
			return localapi.Serve(ctx, listener, public)
		})
	}
	return group.Wait()
}
