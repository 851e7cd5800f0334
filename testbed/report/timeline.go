package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"volur/switchd/control"
	"volur/testbed/recorder"
	"volur/testbed/results"
)

// These limits keep the page of a large experiment small enough to open.
const (
	maxTimelines = 48
	maxPanels    = 24
	maxLanes     = 12
)

// A timeline is the series of one run, in panels that share a time axis, with the run's faults and link changes.
type timeline struct {
	run   *results.Run
	label string // of the run's point
	axis  span
	// isAsked is false if the only series is the workload's goodput, which every run with flows has.
	isAsked bool
	events  []event
	panels  []*panel
	// idle names the link series that are zero throughout, and leftOut counts the panels beyond maxPanels.
	idle    []string
	leftOut int
}

// An event is a fault, which lasts, or a change of a link, which does not.
type event struct {
	span
	label   string
	isFault bool
}

// A panel has either curves of one measure, or the lanes of one series of states.
type panel struct {
	measure string
	unit    results.Unit
	curves  []curve
	lanes   []lane
	yAxis   valueAxis
}

// A curve is a series that is ready to draw.
type curve struct {
	label          string
	style          int // an index of seriesStyles
	strokes, peaks []stroke
}

// A lane has the times for which one state held.
type lane struct {
	state string
	spans []span
}

// buildTimelines returns a timeline for the first run of each point that has series, and what went wrong on the way.
func buildTimelines(r *results.Results, folder string) (timelines []*timeline, warnings []string) {
	isShown := map[string]bool{}
	for _, run := range r.Runs {
		label := r.Label(run.Point)
		if isShown[label] {
			continue
		}
		all, err := results.ReadSeries(folder, run.ID)
		if err != nil {
			warnings = append(warnings, fmt.Sprintf("The series of run %s are left out: %v.", run.ID, err))
		}
		t := newTimeline(run, label, all)
		if len(t.panels) == 0 {
			continue
		}
		if len(timelines) == maxTimelines {
			warnings = append(warnings, fmt.Sprintf("Only the first %d points are plotted over time.", maxTimelines))
			break
		}
		isShown[label] = true
		timelines = append(timelines, t)
	}
	shareAxes(timelines)
	return timelines, warnings
}

func newTimeline(run *results.Run, label string, all []results.Series) *timeline {
	t := &timeline{run: run, label: label, axis: timeAxis(run, all)}
	for _, fault := range run.Faults {
		lasted := span{fault.At, t.axis.to}
		if fault.For > 0 {
			lasted.to = min(lasted.to, fault.At+fault.For.Seconds())
		}
		fault.For = 0 // The bar shows it.
		t.addEvent(event{lasted, control.Describe(fault.Fault), true})
	}
	for _, change := range run.Changes {
		t.addEvent(event{span{change.At, change.At}, change.String(), false})
	}
	slices.SortStableFunc(t.events, func(a, b event) int { return cmp.Compare(a.from, b.from) })

	for _, s := range all {
		t.addSeries(s)
	}
	t.panels = slices.DeleteFunc(t.panels, func(p *panel) bool {
		p.curves = slices.DeleteFunc(p.curves, func(c curve) bool { return len(c.strokes) == 0 })
		return len(p.curves) == 0 && len(p.lanes) == 0
	})
	t.leftOut = max(0, len(t.panels)-maxPanels)
	t.panels = t.panels[:len(t.panels)-t.leftOut]
	for _, p := range t.panels {
		p.yAxis = valueAxisFor(p.curves)
	}
	return t
}

// timeAxis covers the run's duration, and whatever its commands printed before or after.
func timeAxis(run *results.Run, all []results.Series) span {
	axis := span{0, max(run.Seconds, 1e-3)}
	for _, s := range all {
		// Links are sampled through the drain too, which by itself is no reason to show it.
		if len(s.Times) > 0 && !isOfLink(s) {
			axis.from = min(axis.from, drawable(slices.Min(s.Times)))
			axis.to = max(axis.to, drawable(slices.Max(s.Times)))
		}
	}
	return axis
}

// timeScale returns how many real seconds make one second in the experiment's file.
func timeScale(run *results.Run) float64 {
	if run.ModelTime {
		return float64(max(1, run.Scale))
	}
	return 1
}

func isOfLink(s results.Series) bool {
	measures := []string{recorder.Throughput, recorder.Queue, recorder.Drops}
	return slices.Contains(measures, s.Measure) && strings.Contains(s.Name, ">")
}

func (t *timeline) addEvent(e event) {
	if e.to >= t.axis.from && e.from <= t.axis.to {
		e.from = max(e.from, t.axis.from)
		t.events = append(t.events, e)
	}
}

func (t *timeline) addSeries(s results.Series) {
	t.isAsked = t.isAsked || s.Name != results.Workload || s.Measure != results.Goodput
	columnWidth := (t.axis.to - t.axis.from) / columns
	onAxis := func(values []float64) []sample {
		isOutside := func(s sample) bool { return s.time < t.axis.from || s.time > t.axis.to }
		return slices.DeleteFunc(inOrder(s.Times, values), isOutside)
	}
	samples := onAxis(s.Values)

	if len(s.States) > 0 {
		title := s.Name
		if s.Measure != "" && s.Measure != s.Name {
			title = s.Measure + ": " + s.Name
		}
		spans := spansOf(samples, len(s.States), t.axis.to, columnWidth)
		t.panels = append(t.panels, &panel{measure: title, lanes: lanesOf(s.States, spans)})
		return
	}

	p := t.panelFor(cmp.Or(s.Measure, s.Name), results.Unit(s.Unit))
	c := curve{label: s.Name, style: len(p.curves)}
	if isOfLink(s) {
		c.style = (c.style + 2) % maxSeries // A link should not look like the first two flows above it.
	}
	isAboveZero := func(s sample) bool { return s.value > 0 }
	if isOfLink(s) && !slices.ContainsFunc(samples, isAboveZero) && !slices.ContainsFunc(onAxis(s.Peaks), isAboveZero) {
		t.idle = append(t.idle, s.Measure+" of "+s.Name)
	} else {
		c.strokes = strokesOf(samples, columnWidth)
		c.peaks = strokesOf(onAxis(s.Peaks), columnWidth)
	}
	// An empty curve is added too, so that a series has the same style whichever others have values.
	p.curves = append(p.curves, c)
}

// panelFor returns a panel of a measure that has room for another curve.
func (t *timeline) panelFor(measure string, unit results.Unit) *panel {
	for _, p := range t.panels {
		if p.measure == measure && p.unit == unit && p.lanes == nil && len(p.curves) < maxSeries {
			return p
		}
	}
	p := &panel{measure: measure, unit: unit}
	t.panels = append(t.panels, p)
	return p
}

// lanesOf returns a lane for each state, by name. If there are too many, the states that held least share the last.
func lanesOf(states []string, spans [][]span) (lanes []lane) {
	for i, state := range states {
		lanes = append(lanes, lane{state, spans[i]})
	}
	var rest []lane
	if len(lanes) > maxLanes {
		slices.SortStableFunc(lanes, func(a, b lane) int { return cmp.Compare(b.seconds(), a.seconds()) })
		others := lane{state: fmt.Sprintf("%d others", len(lanes)-maxLanes+1)}
		for _, l := range lanes[maxLanes-1:] {
			others.spans = append(others.spans, l.spans...)
		}
		lanes = lanes[:maxLanes-1]
		rest = []lane{others}
	}
	// Shorter names come first, so that e2 is before e10.
	slices.SortFunc(lanes, func(a, b lane) int {
		return cmp.Or(cmp.Compare(len(a.state), len(b.state)), cmp.Compare(a.state, b.state))
	})
	return append(lanes, rest...)
}

func (l lane) seconds() (total float64) {
	for _, s := range l.spans {
		total += s.to - s.from
	}
	return total
}

// shareAxes gives the panels of one measure the same axis at every point, so that the points can be compared by eye.
// It leaves them alone if that would flatten some.
func shareAxes(timelines []*timeline) {
	const maxStretch = 4
	groups := map[[2]string][]*panel{}
	for _, t := range timelines {
		for _, p := range t.panels {
			key := [2]string{p.measure, string(p.unit)}
			groups[key] = append(groups[key], p)
		}
	}
	for _, panels := range groups {
		shared := panels[0].yAxis
		narrowest := math.Inf(1)
		for _, p := range panels {
			shared.low = min(shared.low, p.yAxis.low)
			shared.high = max(shared.high, p.yAxis.high)
			narrowest = min(narrowest, p.yAxis.high-p.yAxis.low)
		}
		differsInKind := slices.ContainsFunc(panels, func(p *panel) bool { return p.yAxis.isLog != shared.isLog })
		if differsInKind || (!shared.isLog && shared.high-shared.low > maxStretch*narrowest) {
			continue
		}
		for _, p := range panels {
			p.yAxis = shared
		}
	}
}

// caption says what the drawing cannot.
func (t *timeline) caption() string {
	text := "Run " + t.run.ID + "."
	if !t.run.Faithful {
		text += " It was not faithful."
	}
	if t.run.Scale > 1 {
		text += fmt.Sprintf(" The scale was %d.", t.run.Scale)
		text += " What comes from links, the workload or iperf3 is in model units."
	}
	if len(t.idle) > 0 {
		text += " Zero throughout: " + strings.Join(t.idle, ", ") + "."
	}
	if t.leftOut > 0 {
		text += fmt.Sprintf(" %d more panels are left out.", t.leftOut)
	}
	return text
}
