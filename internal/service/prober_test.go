package service

import (
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
)

func TestAProbeThatIsStillUnderWayIsNotLostAtTheFirstLook(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		arrives := rapid.SliceOfN(rapid.Bool(), 1, 40).Draw(t, "arrives")
		f, early := flight{sent: uint32(len(arrives))}, rapid.IntRange(0, len(arrives)).Draw(t, "early")
		look := func(probes []bool) (came, reach uint32) {
			for i, arrived := range probes {
				if arrived {
					came, reach = came+1, uint32(i+1)
				}
			}
			return came, reach
		}
		came, reach := look(arrives[:early])
		first, _ := f.settle(came, reach)
		all, _ := look(arrives)
		last, _ := f.settle(all, f.sent)
		if first.Lost != float64(reach-came) || first.Sent+last.Sent != float64(f.sent) || first.Lost+last.Lost != float64(f.sent-all) {
			t.Fatalf("got %+v and %+v", first, last)
		}
	})
}
