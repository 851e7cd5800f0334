package ways

import (
	"slices"

	"volur/bpf"
	"volur/topo/forward"
)

// A footprint is the switches, and the links between switches, that a way crosses in either direction.
// It is empty for a way within a rack, and nil for a way that does not reach the other end.
// It lists them by the numbers that its Finder has given them, which are quick to compare.
type footprint []int

// A component is the switch a or, if b is set, a link between the switches a and b.
type component struct {
	a, b string
	// parallel tells apart several links between the same two switches.
	parallel int
}

func (f *Finder) footprintOf(way bpf.Way) footprint {
	crossed := footprint{}
	out, in := f.Endpoint.Headers(way)
	for _, header := range []forward.Header{out, in} {
		path, err := f.Network.Predict(header)
		if err != nil {
			return nil
		}
		for i := 1; i < len(path); i++ {
			from := path[i-1].Switch
			to := path[i].Switch
			crossed.add(f.numberOf(component{a: from}))
			crossed.add(f.numberOf(component{a: to}))
			crossed.add(f.numberOf(component{a: min(from, to), b: max(from, to), parallel: path[i].Link}))
		}
	}
	return crossed
}

func (f *Finder) numberOf(c component) int {
	number, found := f.componentNumbers[c]
	if !found {
		if f.componentNumbers == nil {
			f.componentNumbers = map[component]int{}
		}
		number = len(f.componentNumbers)
		f.componentNumbers[c] = number
	}
	return number
}

func (f *footprint) add(c int) {
	if !slices.Contains(*f, c) {
		*f = append(*f, c)
	}
}

// overlap counts the components that two footprints share.
func overlap(a, b footprint) (shared int) {
	for _, c := range a {
		if slices.Contains(b, c) {
			shared++
		}
	}
	return shared
}
