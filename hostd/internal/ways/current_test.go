package ways

import (
	"testing"

	"volur/bpf"
)

func TestTheCurrentWayComesFromTheWaySetEvenIfTheFlowIsReadHalfWritten(t *testing.T) {
	old := bpf.Way{Port: 1}
	set := bpf.WaySet{Serial: 3, Count: 2, Ways: [4]bpf.Way{{Port: 2}, {Port: 3}}}

	for name, test := range map[string]struct {
		flow          bpf.Flow
		set           bpf.WaySet
		wantPort      uint32
		wantAbandoned int
	}{
		"no way set":       {bpf.Flow{Way: old}, bpf.WaySet{}, 1, 0},
		"not yet switched": {bpf.Flow{Way: old, WaySetSerial: 1, WayIndex: 1}, set, 2, 0},
		"half switched":    {bpf.Flow{Way: old, WaySetSerial: 3}, set, 2, 0},
		"on a backup path": {bpf.Flow{Way: set.Ways[1], WaySetSerial: 3, WayIndex: 1}, set, 3, 1},
	} {
		current, abandoned := Current(&test.flow, &test.set)
		if current.Port != test.wantPort || len(abandoned) != test.wantAbandoned {
			t.Errorf("%s: got %+v, having abandoned %+v", name, current, abandoned)
		}
	}
}
