package report

import (
	"fmt"
	"image/color"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"volur/testbed/results"
)

// The sizes of a timeline, in points.
const (
	timelineWidth vg.Length = 740
	// The panels lie between these two. The values' labels are to the left, and the legends to the right.
	panelLeft  vg.Length = 72
	panelRight vg.Length = 630

	rowHeight      vg.Length = 15 // of an event or a lane
	titleHeight    vg.Length = 22
	timeAxisHeight vg.Length = 36
	textSize       vg.Length = 9.5

	maxEventRows = 8
)

var (
	faultShade = color.RGBA{0xef, 0xe9, 0xe1, 0xff}
	faultEdge  = draw.LineStyle{Color: color.RGBA{0x9c, 0x8c, 0x78, 0xff}, Width: 0.6}
	changeLine = draw.LineStyle{Color: color.Black, Width: 0.8, Dashes: []vg.Length{4, 3}}
	gridLine   = draw.LineStyle{Color: color.Gray{Y: 0xd8}, Width: 0.4}
	axisLine   = draw.LineStyle{Color: color.Gray{Y: 0x50}, Width: 0.6}
)

// A timelineCanvas draws a timeline from the top down.
type timelineCanvas struct {
	*timeline
	draw.Canvas
	// top is where the next thing is drawn.
	top vg.Length
}

func (t *timeline) svg() ([]byte, error) {
	labels, rows := t.placeEventLabels()
	height := vg.Length(rows)*rowHeight + timeAxisHeight + 4
	for _, p := range t.panels {
		height += titleHeight + t.heightOf(p)
	}
	return drawSVG(timelineWidth, height, func(canvas draw.Canvas) {
		c := &timelineCanvas{timeline: t, Canvas: canvas, top: height - 4}
		c.drawEvents(labels, rows)
		for _, p := range t.panels {
			c.drawPanel(p)
		}
		c.drawTimeAxis()
	})
}

func (t *timeline) heightOf(p *panel) vg.Length {
	if p.lanes != nil {
		return vg.Length(len(p.lanes)) * rowHeight
	}
	// Few panels share more height.
	return max(92, min(170, 480/vg.Length(len(t.panels))))
}

func (t *timeline) xOf(seconds float64) vg.Length {
	return panelLeft + (panelRight-panelLeft)*vg.Length((seconds-t.axis.from)/(t.axis.to-t.axis.from))
}

// timeTicks returns ticks whose labels are in the time that the experiment's file uses.
func (t *timeline) timeTicks() []plot.Tick {
	scale := timeScale(t.run)
	ticks := roundTicks(t.axis.from/scale, t.axis.to/scale, 15)
	for i := range ticks {
		ticks[i].Value *= scale
	}
	return ticks
}

// An eventLabel is an event's text, and its place above the panels.
type eventLabel struct {
	event
	row  int
	left vg.Length
}

// placeEventLabels puts each event in the first row where neither its bar nor its text meets another's.
func (t *timeline) placeEventLabels() (labels []eventLabel, rows int) {
	const padding = 4
	var rowEnds []vg.Length
	for _, e := range t.events {
		e.label = shortened(e.label, timelineWidth/2-2*padding)
		width := textStyle(draw.XLeft).Width(e.label)
		from := t.xOf(e.from)
		label := eventLabel{event: e, left: from + padding}
		if label.left+width > timelineWidth {
			label.left = from - padding - width
		}
		label.row = slices.IndexFunc(rowEnds, func(end vg.Length) bool { return end < min(from, label.left) })
		if label.row < 0 && len(rowEnds) == maxEventRows {
			continue
		}
		if label.row < 0 {
			label.row = len(rowEnds)
			rowEnds = append(rowEnds, 0)
		}
		rowEnds[label.row] = max(t.xOf(e.to), label.left+width) + padding
		labels = append(labels, label)
	}
	if rest := len(t.events) - len(labels); rest > 0 {
		note := event{label: fmt.Sprintf("and %d more, which the table of runs lists", rest)}
		return append(labels, eventLabel{event: note, row: maxEventRows, left: panelLeft}), maxEventRows + 1
	}
	return labels, len(rowEnds)
}

// drawEvents shades the time of each fault and marks each change of a link, from its label down to the time axis.
func (c *timelineCanvas) drawEvents(labels []eventLabel, rows int) {
	panelsTop := c.top - vg.Length(rows)*rowHeight
	topOf := func(l eventLabel) vg.Length { return c.top - vg.Length(l.row)*rowHeight }
	tops := map[event]vg.Length{}
	for _, l := range labels {
		tops[l.event] = topOf(l)
	}
	for _, e := range c.events {
		if e.isFault {
			c.fillBox(faultShade, c.xOf(e.from), timeAxisHeight, c.xOf(e.to), max(panelsTop, tops[e]))
		}
	}
	for _, e := range c.events {
		c.drawEdges(e, timeAxisHeight, panelsTop)
	}
	// Above the panels, an edge is drawn only in its own row, where it crosses no other label.
	for _, l := range labels {
		top := topOf(l)
		if l.isFault {
			c.StrokeLine2(faultEdge, c.xOf(l.from), top, c.xOf(l.to), top)
		}
		if l.row < maxEventRows {
			c.drawEdges(l.event, top-rowHeight, top)
		}
		c.write(l.label, draw.XLeft, l.left, top-rowHeight/2)
	}
	c.top = panelsTop
}

func (c *timelineCanvas) drawEdges(e event, bottom, top vg.Length) {
	if !e.isFault {
		c.StrokeLine2(changeLine, c.xOf(e.from), bottom, c.xOf(e.from), top)
		return
	}
	c.StrokeLine2(faultEdge, c.xOf(e.from), bottom, c.xOf(e.from), top)
	if e.to < c.axis.to {
		c.StrokeLine2(faultEdge, c.xOf(e.to), bottom, c.xOf(e.to), top)
	}
}

func (c *timelineCanvas) drawPanel(p *panel) {
	heading := textStyle(draw.XLeft)
	heading.Font.Size = textSize + 1.5
	c.FillText(heading, vg.Point{X: panelLeft + 2, Y: c.top - titleHeight + 8}, p.title())
	c.top -= titleHeight
	bottom := c.top - c.heightOf(p)
	for _, tick := range c.timeTicks() {
		c.StrokeLine2(gridLine, c.xOf(tick.Value), bottom, c.xOf(tick.Value), c.top)
	}
	if p.lanes != nil {
		c.drawLanes(p)
	} else {
		c.drawCurves(p, bottom)
	}
	c.StrokeLines(axisLine, []vg.Point{{X: panelLeft, Y: c.top}, {X: panelLeft, Y: bottom}, {X: panelRight, Y: bottom}})
	c.top = bottom
}

func (p *panel) title() string {
	title := p.measure
	if !hasMultiples(p.unit) && p.unit != results.Number {
		title += " (" + string(p.unit) + ")"
	}
	if p.yAxis.isLog {
		title += ", on a logarithmic axis"
	}
	if slices.ContainsFunc(p.curves, func(c curve) bool { return len(c.peaks) > 0 }) {
		title += ": the mean, and shaded up to the peak"
	}
	return title
}

// drawLanes gives each state a row, so that no colour is needed to tell them apart.
func (c *timelineCanvas) drawLanes(p *panel) {
	for i, l := range p.lanes {
		middle := c.top - (vg.Length(i)+0.5)*rowHeight
		c.StrokeLine2(gridLine, panelLeft, middle, panelRight, middle)
		c.write(shortened(l.state, panelLeft-6), draw.XRight, panelLeft-4, middle)
		if shortened(l.state, panelLeft-6) != l.state {
			c.write(shortened(l.state, timelineWidth-panelRight-8), draw.XLeft, panelRight+6, middle)
		}
		for _, s := range l.spans {
			left := c.xOf(s.from)
			c.fillBox(seriesStyles[0].colour, left, middle-4.5, max(left+1, c.xOf(s.to)), middle+4.5)
		}
	}
}

func (c *timelineCanvas) drawCurves(p *panel, bottom vg.Length) {
	yOf := func(value float64) vg.Length { return bottom + c.heightOf(p)*vg.Length(p.yAxis.share(value)) }
	pointsOf := func(s stroke) (points []vg.Point) {
		for _, sample := range s {
			points = append(points, vg.Point{X: c.xOf(sample.time), Y: yOf(sample.value)})
		}
		return points
	}
	for _, tick := range p.yAxis.ticks(p.unit) {
		c.StrokeLine2(gridLine, panelLeft, yOf(tick.Value), panelRight, yOf(tick.Value))
		c.write(tick.Label, draw.XRight, panelLeft-4, yOf(tick.Value))
	}

	for _, curve := range p.curves {
		colour := seriesStyles[curve.style].colour
		// Peaks have the same gaps as their means.
		for i := range min(len(curve.peaks), len(curve.strokes)) {
			outline := pointsOf(curve.peaks[i])
			slices.Reverse(outline)
			outline = append(outline, pointsOf(curve.strokes[i])...)
			c.FillPolygon(color.NRGBA{colour.R, colour.G, colour.B, 0x50}, outline)
		}
	}
	for i, curve := range p.curves {
		var strokes [][]vg.Point
		for _, s := range curve.strokes {
			strokes = append(strokes, pointsOf(s))
		}
		c.drawCurve(curve.style, strokes, len(p.curves) > 1)
		if len(p.curves) > 1 || curve.label != p.measure {
			c.drawLegendEntry(curve, i, len(p.curves) > 1)
		}
	}
}

// drawCurve draws a line, with a dot where it starts or stops. Markers along it tell it from others without colour.
func (c *timelineCanvas) drawCurve(style int, strokes [][]vg.Point, hasMarkers bool) {
	const markerSpacing = 56
	colour := seriesStyles[style].colour
	dot := draw.GlyphStyle{Color: colour, Radius: 1.3, Shape: draw.CircleGlyph{}}
	// Each style's markers start at another place, so that equal curves do not hide each other's.
	nextMarker := panelLeft + vg.Length(style*3%maxSeries)*markerSpacing/maxSeries
	for _, points := range strokes {
		c.StrokeLines(draw.LineStyle{Color: colour, Width: 1}, points)
		c.DrawGlyph(dot, points[0])
		c.DrawGlyph(dot, points[len(points)-1])
		for _, point := range points {
			if hasMarkers && point.X >= nextMarker {
				c.DrawGlyph(markerOf(style), point)
				nextMarker = point.X + markerSpacing
			}
		}
	}
}

func (c *timelineCanvas) drawLegendEntry(curve curve, row int, hasMarker bool) {
	const left = panelRight + 8
	y := c.top - 5 - vg.Length(row)*(textSize+2)
	c.StrokeLine2(draw.LineStyle{Color: seriesStyles[curve.style].colour, Width: 1}, left, y, left+16, y)
	if hasMarker {
		c.DrawGlyph(markerOf(curve.style), vg.Point{X: left + 8, Y: y})
	}
	c.write(shortened(curve.label, timelineWidth-left-20), draw.XLeft, left+20, y)
}

func (c *timelineCanvas) drawTimeAxis() {
	for _, tick := range c.timeTicks() {
		x := c.xOf(tick.Value)
		c.StrokeLine2(axisLine, x, c.top, x, c.top-4)
		c.write(tick.Label, draw.XCenter, x, c.top-11)
	}
	label := "seconds from the start"
	if timeScale(c.run) > 1 {
		label = "seconds of model time from the start"
	} else if c.run.Scale > 1 {
		label = "seconds of real time from the start"
	}
	c.write(label, draw.XCenter, (panelLeft+panelRight)/2, c.top-26)
}

func (c *timelineCanvas) fillBox(colour color.Color, left, bottom, right, top vg.Length) {
	corners := []vg.Point{{X: left, Y: bottom}, {X: right, Y: bottom}, {X: right, Y: top}, {X: left, Y: top}}
	c.FillPolygon(colour, corners)
}

// write writes one line of text, whose middle is at the height y.
func (c *timelineCanvas) write(text string, align draw.XAlignment, x, y vg.Length) {
	c.FillText(textStyle(align), vg.Point{X: x, Y: y}, text)
}

func textStyle(align draw.XAlignment) draw.TextStyle {
	return draw.TextStyle{
		Color:   color.Black,
		Font:    fontOfSize(textSize),
		XAlign:  align,
		YAlign:  draw.YCenter,
		Handler: plot.DefaultTextHandler,
	}
}

// shortened returns a text on one line, without as much of its middle as it takes to fit a width. Names tend to
// differ at their ends.
func shortened(text string, width vg.Length) string {
	const maxRunes = 200
	runes := []rune(printable(text))
	text = string(runes)
	for kept := min(len(runes), maxRunes) / 2; kept > 0 && textStyle(draw.XLeft).Width(text) > width; kept-- {
		text = string(runes[:kept]) + "…" + string(runes[len(runes)-kept:])
	}
	return text
}
