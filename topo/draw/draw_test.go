package draw

import (
	"bytes"
	"encoding/xml"
	"errors"
	"math"
	"slices"
	"testing"

	"volur/topo/graph"
)

func TestNoTwoNodesOverlapAndAllAreInThePicture(t *testing.T) {
	for _, preset := range []string{"paper", "fattree:8", "vl2:4,4", "jellyfish:16,4,2", "leafspine:1,1,1"} {
		topology, _ := graph.Preset(preset)
		l := NewLayout(topology)
		points := slices.Concat(l.Switches, l.Hosts)
		for i, a := range points {
			isNear := func(b Point) bool { return math.Hypot(a.X-b.X, a.Y-b.Y) < 0.8*l.HostStep }
			isInPicture := a.X > 0 && a.X < l.Size.X && a.Y > 0 && a.Y < l.Size.Y
			if !isInPicture || slices.ContainsFunc(points[:i], isNear) {
				t.Errorf("%s: node %d is at %v", preset, i, a)
			}
		}
	}
}

func TestNamesAreEscaped(t *testing.T) {
	const name = `<script>"&\`
	b := graph.NewBuilder(name+"\x01", 0)
	err := errors.Join(
		b.AddSwitch(name, graph.DefaultForwarding(name)),
		b.AddHost("h"),
		b.AddLink("h", name, graph.DefaultLink()),
	)
	if err != nil {
		t.Fatal(err)
	}
	topology, _ := b.Finish()

	var picture struct {
		Texts []string `xml:"text"`
	}
	if err := xml.Unmarshal(SVG(topology), &picture); err != nil || !slices.Equal(picture.Texts, []string{name, "h"}) {
		t.Errorf("got %q, %v", picture.Texts, err)
	}
	if dot := DOT(topology); !bytes.Contains(dot, []byte(`"h" -- "<script>\"&\\"`)) {
		t.Errorf("got %s", dot)
	}
}
