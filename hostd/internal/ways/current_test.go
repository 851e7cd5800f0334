package hostd

import (
	"testing"

	"volur/bpf"
)

func TestThePresentWayIsThePlansEvenIfTheFlowIsReadHalfWritten(t *testing.T) {
	old := bpf.Way{Port: 1}
	plan := bpf.Plan{Serial: 3, Count: 2, Ways: [4]bpf.Way{{Port: 2}, {Port: 3}}}
	for name, c := range map[string]struct {
		flow       bpf.Flow
		plan       bpf.Plan
		port, left int
	}{
		"no plan":          {bpf.Flow{Way: old}, bpf.Plan{}, 1, 0},
		"not yet taken up": {bpf.Flow{Way: old, PlanSerial: 1, Index: 1}, plan, 2, 0},
		"half taken up":    {bpf.Flow{Way: old, PlanSerial: 3}, plan, 2, 0},
		"on a spare":       {bpf.Flow{Way: plan.Ways[1], PlanSerial: 3, Index: 1}, plan, 3, 1},
	} {
		if present, left := presentWay(&c.flow, &c.plan); int(present.Port) != c.port || len(left) != c.left {
			t.Errorf("%s: got %+v, having left %+v", name, present, left)
		}
	}
}
