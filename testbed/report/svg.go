package report

import (
	"bytes"
	"fmt"
	"image/color"

	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

func fontOfSize(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

// A measuringCanvas notes the width of each text that is drawn on it.
type measuringCanvas struct {
	*vgsvg.Canvas
	widths []vg.Length
}

// FillString implements vg.Canvas.
func (c *measuringCanvas) FillString(face font.Face, at vg.Point, text string) {
	text = printable(text)
	c.widths = append(c.widths, face.Width(text))
	c.Canvas.FillString(face, at, text)
}

// drawSVG returns an SVG file with what paint draws on a white canvas.
func drawSVG(width, height vg.Length, paint func(draw.Canvas)) ([]byte, error) {
	measuring := &measuringCanvas{Canvas: vgsvg.New(width, height)}
	canvas := draw.New(measuring)
	canvas.FillPolygon(color.White, []vg.Point{{}, {X: width}, {X: width, Y: height}, {Y: height}})
	paint(canvas)
	var drawn bytes.Buffer
	if _, err := measuring.WriteTo(&drawn); err != nil {
		return nil, err
	}

	// The reader may lack the font that the text was laid out in. Each text is told its width, so that it still fits.
	const family = "font-family:Liberation Sans"
	rest := bytes.ReplaceAll(drawn.Bytes(), []byte(family), []byte(family+",Arial,sans-serif"))
	var svg []byte
	for _, textWidth := range measuring.widths {
		before, after, _ := bytes.Cut(rest, []byte("<text "))
		svg = fmt.Appendf(svg, `%s<text textLength="%.1f" lengthAdjust="spacingAndGlyphs" `, before, textWidth)
		rest = after
	}
	return append(svg, rest...), nil
}
