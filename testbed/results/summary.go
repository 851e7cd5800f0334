package results

// Summary is the metrics of the runs that have the values of a point.
type Summary struct {
	Point Point `json:"point"`
	Runs  int   `json:"runs"`
	// Metrics leaves out those that have no value.
	Metrics map[string]Estimate `json:"metrics"`
}

// Summarise returns the Summary of a point.
func (r *Results) Summarise(point Point) Summary {
	runs := r.Where(point)
	s := Summary{point, len(runs), map[string]Estimate{}}
	for _, m := range Metrics {
		if e := m.Of(runs); e.N > 0 {
			s.Metrics[m.Name] = e
		}
	}
	return s
}

// Summaries returns that of all runs, and then that of each point of the sweep.
func (r *Results) Summaries() []Summary {
	summaries := []Summary{r.Summarise(Point{})}
	for _, point := range Points(r.Sweep) {
		if len(point) > 0 {
			summaries = append(summaries, r.Summarise(point))
		}
	}
	return summaries
}
