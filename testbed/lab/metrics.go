package lab

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// Metrics returns those of every daemon that answers, each labelled with its daemon and any machine.
func (l *Lab) Metrics(ctx context.Context) ([]*dto.MetricFamily, error) {
	byName := map[string]*dto.MetricFamily{}
	for _, p := range l.parts {
		for _, daemon := range l.daemonsOn(p.name) {
			families, err := p.metricsOf(ctx, l.Name, daemon)
			if err != nil && !isAway(err) {
				return nil, err
			}
			l.warnOnce(err)
			for name, family := range families {
				for _, metric := range family.GetMetric() {
					metric.Label = append(metric.Label, &dto.LabelPair{Name: new("daemon"), Value: &daemon})
					if p.name != "" {
						metric.Label = append(metric.Label, &dto.LabelPair{Name: new("machine"), Value: &p.name})
					}
				}
				family.Metric, byName[name] = append(byName[name].GetMetric(), family.GetMetric()...), family
			}
		}
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b *dto.MetricFamily) int { return cmp.Compare(a.GetName(), b.GetName()) }), nil
}

func (p *part) metricsOf(ctx context.Context, lab, daemon string) (map[string]*dto.MetricFamily, error) {
	response, err := p.client(lab, daemon).Send(ctx, http.MethodGet, "/metrics", nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	parser := expfmt.NewTextParser(model.UTF8Validation)
	return parser.TextToMetricFamilies(response.Body)
}
