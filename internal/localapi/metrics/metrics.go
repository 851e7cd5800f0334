// Package metrics gives a daemon's figures to Prometheus.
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

// Put takes one figure, with names and values of labels by turns. A name that ends in _total is a counter's.
type Put func(name, help string, value float64, labels ...string)

// A Source puts a daemon's figures as they are now.
type Source func(Put) error

// Describe implements prometheus.Collector. Which figures there are depends on the traffic.
func (Source) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (s Source) Collect(into chan<- prometheus.Metric) {
	err := s(func(name, help string, value float64, labels ...string) {
		kind, named := prometheus.GaugeValue, prometheus.Labels{}
		if strings.HasSuffix(name, "_total") {
			kind = prometheus.CounterValue
		}
		for i := 0; i < len(labels); i += 2 {
			named[labels[i]] = labels[i+1]
		}
		into <- prometheus.MustNewConstMetric(prometheus.NewDesc("volur_"+name, help, nil, named), kind, value)
	})
	if err != nil {
		into <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
	}
}

// Truth is 1 or 0.
func Truth(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

// Serve is localapi.Serve with the metrics among the routes. It also serves just those at a TCP address, unless that is "".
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
