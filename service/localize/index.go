package localize

// An index lists, for each component, the observations that cross it. It gives their positions in the slice that it
// was built from, in ascending order. An observation that crosses a component twice is listed twice.
type index struct {
	// The list of component c is positions[starts[c]:starts[c+1]].
	starts    []int32
	positions []int32
}

// of returns the positions of the observations that cross a component.
func (x *index) of(c componentID) []int32 { return x.positions[x.starts[c]:x.starts[c+1]] }

// newIndex builds an index by counting sort. It lists observations only for the components marked in wanted.
// The function crossed says which components an observation is listed under.
func newIndex(observations []observation, wanted []bool, crossed func(*observation) []componentID) index {
	// Count the entries of component c in starts[c+2].
	x := index{starts: make([]int32, len(wanted)+2)}
	for i := range observations {
		for _, c := range crossed(&observations[i]) {
			if wanted[c] {
				x.starts[c+2]++
			}
		}
	}

	// After a running sum, starts[c+1] is where the list of c begins.
	for c := range wanted {
		x.starts[c+2] += x.starts[c+1]
	}

	// Filling a list moves starts[c+1] to its end, which is where the list of c+1 begins.
	x.positions = make([]int32, x.starts[len(wanted)+1])
	for i := range observations {
		for _, c := range crossed(&observations[i]) {
			if wanted[c] {
				x.positions[x.starts[c+1]] = int32(i)
				x.starts[c+1]++
			}
		}
	}
	return x
}

func crossedByData(o *observation) []componentID { return o.components }

func crossedByACKs(o *observation) []componentID { return o.ackComponents }

// crossedByLostData is crossedByData for an observation with losses, and nil for any other.
func crossedByLostData(o *observation) []componentID {
	if o.maxLost == 0 {
		return nil
	}
	return o.components
}
