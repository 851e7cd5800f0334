package runner

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
	"volur/testbed/experiment"
)

// searchScale searches on a machine where each run needs at least some scale. It returns the number of trials too.
func searchScale(needs ...int) (scale, trials int, err error) {
	specs := make([]experiment.RunSpec, len(needs))
	for i := range specs {
		specs[i].Repeat = i
	}
	scale, err = leastScale(specs, func(spec experiment.RunSpec) (Trial, error) {
		trials++
		trial := Trial{Scale: spec.Lab.Scale}
		if spec.Lab.Scale < needs[spec.Repeat] {
			trial.Problem = "too slow"
		}
		return trial, nil
	})
	return scale, trials, err
}

func TestTheSearchFindsTheLeastScaleThatHoldsForAllRuns(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		needs := rapid.SliceOfN(rapid.IntRange(1, 10_000), 1, 6).Draw(t, "needs")
		index, _ := slices.BinarySearch(scales, slices.Max(needs))
		if got, _, err := searchScale(needs...); got != scales[index] || err != nil {
			t.Fatalf("got %d, want %d (%v)", got, scales[index], err)
		}
	})
}

func TestRunsThatNeedTheSameScaleTakeOneTrialEach(t *testing.T) {
	if _, trials, _ := searchScale(14, 14, 10, 14); trials > 5+3 {
		t.Errorf("it took %d trials", trials)
	}
}

func TestTheSearchSaysWhyItFailed(t *testing.T) {
	if _, _, err := searchScale(5, 20_000); err == nil || !strings.Contains(err.Error(), "at 10000, too slow") {
		t.Errorf("got %v", err)
	}

	broken := errors.New("no lab")
	trials := 0
	_, err := leastScale(make([]experiment.RunSpec, 3), func(experiment.RunSpec) (Trial, error) {
		trials++
		return Trial{}, broken
	})
	if !errors.Is(err, broken) || trials != 1 {
		t.Errorf("got %v after %d trials", err, trials)
	}
}
