package suspects

import (
	"testing"

	"volur/hostd/internal/hostdtest"
	"volur/service/localize"
	"volur/topo/predict"
)

func TestRiskCountsTheReversePathOnlyIfItIsGiven(t *testing.T) {
	path := predict.Path{{Switch: "tor1"}, {Switch: "agg1"}, {Switch: "tor2"}}
	reverse := predict.Path{{Switch: "tor2"}, {Switch: "agg2"}, {Switch: "tor1"}}
	list := List(hostdtest.SuspectSwitch("agg2"))

	if risk := list.Risk("h1", "h5", path, nil); risk != 0 {
		t.Errorf("the forward path alone has the risk %v", risk)
	}
	if risk := list.Risk("h1", "h5", path, reverse); risk != list[0].Loss {
		t.Errorf("both directions have the risk %v", risk)
	}
}

func TestSuspectsAreAvoidedOnlyWhileThatIsEnabled(t *testing.T) {
	var verdict []localize.Suspect
	var serial uint64
	var isEnabled bool
	follower := NewFollower(
		func() ([]localize.Suspect, uint64) { return verdict, serial },
		func() bool { return isEnabled },
	)

	agg1 := hostdtest.SuspectSwitch("agg1")
	agg2 := hostdtest.SuspectSwitch("agg2")
	for _, step := range []struct {
		name        string
		verdict     []localize.Suspect
		serial      uint64
		isEnabled   bool
		wantChange  bool
		wantAvoided int
	}{
		{"no verdict yet", nil, 0, true, false, 0},
		{"a suspect", agg1, 1, true, true, 1},
		{"the same verdict", agg1, 1, true, false, 1},
		{"another suspect", agg2, 2, true, true, 1},
		{"turned off", agg2, 2, false, true, 0},
		{"a verdict while off", agg1, 3, false, false, 0},
		{"turned on", agg1, 3, true, true, 1},
		{"cleared", nil, 4, true, true, 0},
	} {
		verdict = step.verdict
		serial = step.serial
		isEnabled = step.isEnabled

		before := follower.Avoided()
		changed := follower.Update()
		after := follower.Avoided()
		hasNewSerial := after.Serial != before.Serial
		if changed != step.wantChange || hasNewSerial != step.wantChange || len(after.Suspects) != step.wantAvoided {
			t.Errorf("%s: Update returns %t, and leaves %+v", step.name, changed, after)
		}
	}

	if history := follower.History(); len(history) != 4 || len(history[2].Suspects) != 1 {
		t.Errorf("the history should have every verdict, even the one while off: got %+v", history)
	}
}
