package lab

import (
	"context"
	"maps"
	"net/http"
	"slices"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// Metrics returns the Prometheus metrics of every daemon that answers, sorted by name.
// Each metric gets a "daemon" label, and in a distributed lab also a "machine" label.
func (l *Lab) Metrics(ctx context.Context) ([]*dto.MetricFamily, error) {
	merged := map[string]*dto.MetricFamily{}
	for _, p := range l.parts {
		for _, daemon := range l.DaemonsOn(p.machine) {
			families, err := p.scrape(ctx, daemon)
			if err != nil && !isUnavailable(err) {
				return nil, err
			}
			l.warnOnce(err)

			for name, family := range families {
				addLabel(family, "daemon", daemon)
				if p.machine != "" {
					addLabel(family, "machine", p.machine)
				}
				family.Metric = append(merged[name].GetMetric(), family.GetMetric()...)
				merged[name] = family
			}
		}
	}

	var sorted []*dto.MetricFamily
	for _, name := range slices.Sorted(maps.Keys(merged)) {
		sorted = append(sorted, merged[name])
	}
	return sorted, nil
}

// scrape returns the metrics of one of the part's daemons, by their names.
func (p *part) scrape(ctx context.Context, daemon string) (map[string]*dto.MetricFamily, error) {
	response, err := p.client(daemon).Send(ctx, http.MethodGet, "/metrics", nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	parser := expfmt.NewTextParser(model.UTF8Validation)
	return parser.TextToMetricFamilies(response.Body)
}

func addLabel(family *dto.MetricFamily, name, value string) {
	for _, metric := range family.GetMetric() {
		metric.Label = append(metric.Label, &dto.LabelPair{Name: &name, Value: &value})
	}
}
