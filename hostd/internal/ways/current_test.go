package ways

import (
	"testing"

	"volur/bpf"
)

func TestTheCurrentWayComesFromTheWaySetEvenIfTheFlowIsReadHalfWritten(t *testing.T) {
	old := bpf.Way{Port: 1}
	set := bpf.Plan{Serial: 3, Count: 2, Ways: [4]bpf.Way{{Port: 2}, {Port: 3}}}

	for name, test := range map[string]struct {
		flow          bpf.Flow
		set           bpf.Plan
		wantPort      uint32
		wantAbandoned int
	}{
		"no way set":       {bpf.Flow{Way: old}, bpf.Plan{}, 1, 0},
		"not yet switched": {bpf.Flow{Way: old, PlanSerial: 1, Index: 1}, set, 2, 0},
		"half switched":    {bpf.Flow{Way: old, PlanSerial: 3}, set, 2, 0},
		"on a backup path": {bpf.Flow{Way: set.Ways[1], PlanSerial: 3, Index: 1}, set, 3, 1},
	} {
		current, abandoned := Current(&test.flow, &test.set)
		if current.Port != test.wantPort || len(abandoned) != test.wantAbandoned {
			t.Errorf("%s: got %+v, having abandoned %+v", name, current, abandoned)
		}
	}
}
