package results

// Overview has everything that is computed from an experiment's runs. Its JSON form is summary.json.
type Overview struct {
	FormatVersion int    `json:"format_version"`
	Name          string `json:"name"`
	// Planned is the total number of runs, and Finished is the number that have finished.
	Planned  int `json:"planned"`
	Finished int `json:"finished"`
	// Summaries has the summary of all runs, and then one for each point of the sweep.
	Summaries []Summary `json:"summaries"`
	Checks    []Check   `json:"expectations"`
}

// Summary has the metrics over the runs that match a point.
type Summary struct {
	Point Point `json:"point"`
	Runs  int   `json:"runs"`
	// Metrics has the metrics by name. Those that have no value are left out.
	Metrics map[string]Estimate `json:"metrics"`
}

// Overview sums up the runs that have finished.
func (r *Results) Overview() Overview {
	return Overview{
		FormatVersion: Version,
		Name:          r.Name,
		Planned:       r.Planned,
		Finished:      len(r.Runs),
		Summaries:     r.Summaries(),
		Checks:        r.Checks(),
	}
}

// Summaries returns the summary of all runs, and then one for each point of the sweep.
func (r *Results) Summaries() []Summary {
	summaries := []Summary{r.Summarise(Point{})}
	if len(r.Sweep) == 0 {
		return summaries
	}
	for _, point := range Points(r.Sweep) {
		summaries = append(summaries, r.Summarise(point))
	}
	return summaries
}

// Summarise computes every metric over the runs that match a point. An empty point matches all runs.
func (r *Results) Summarise(point Point) Summary {
	runs := r.Where(point)
	summary := Summary{Point: point, Runs: len(runs), Metrics: map[string]Estimate{}}
	for _, metric := range r.Metrics() {
		if estimate := metric.Of(runs); estimate.N > 0 {
			summary.Metrics[metric.Name] = estimate
		}
	}
	return summary
}
