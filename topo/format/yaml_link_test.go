package format

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/topo/graph"
	"volur/topo/graph/graphtest"
)

// lossesOf returns the standing loss of each link direction.
func lossesOf(t *graph.Topology) (losses []float64) {
	for _, link := range t.Links {
		losses = append(losses, link.Shapes[0].Loss, link.Shapes[1].Loss)
	}
	return losses
}

func TestALossIsInheritedOrDrawnForEachDirection(t *testing.T) {
	text := strings.Replace(tiny, "delay: 20us", "loss: 1%..2%", 1)
	drawn, err := mustRead(t, tiny).WithLoss("1%..2%")
	if err != nil {
		t.Fatal(err)
	}
	want := lossesOf(drawn)
	if got := lossesOf(mustRead(t, text)); !slices.Equal(got, want) || got[0] == got[1] {
		t.Errorf("the defaults give %v, and the option gives %v", got, want)
	}

	text = strings.Replace(text, "rate: 50Mbit", "loss: 50%\n    reverse: {loss: 0}", 1)
	want[2] = 0.5
	want[3] = 0
	if got := lossesOf(mustRead(t, text)); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestDrawnLossesAreEven(t *testing.T) {
	fatTree, _ := graph.Preset("fattree:16")
	lossy, err := fatTree.WithLoss("0..0.01%")
	if err != nil {
		t.Fatal(err)
	}
	losses := slices.Sorted(slices.Values(lossesOf(lossy)))
	count := float64(len(losses))
	for rank, loss := range losses {
		// This is Kolmogorov and Smirnov's test at the 1% level.
		if math.Abs(loss/0.0001-float64(rank)/count) > 1.63/math.Sqrt(count) {
			t.Fatalf("loss %d of %v is %v", rank, count, loss)
		}
	}
	if bytes.Contains(YAML(fatTree), []byte("loss")) {
		t.Error("a topology without loss is written with one")
	}
}

func TestWrittenLossesReadBack(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		want := graphtest.Topology(t)
		for i := range 2 * len(want.Links) {
			d := graph.DirectionAt(i)
			want.Links[d.Link].Shapes[d.Side].Loss = rapid.SampledFrom([]float64{0, 0.01, 0.5, 1}).Draw(t, "loss")
		}
		if got := mustRead(t, string(YAML(want))); !slices.Equal(got.Links, want.Links) {
			t.Fatalf("%s\nreads back as\n%s", YAML(want), YAML(got))
		}
	})
}

func TestHPCCErrorRatesBecomeLosses(t *testing.T) {
	got := lossesOf(mustRead(t, "4 1 3\n3\n0 3 1Gbps 1us 0.25\n1 3 1Gbps 1us 50%\n2 3 1Gbps 1us 7\n"))
	if want := []float64{0.25, 0.25, 0.5, 0.5, 0, 0}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
