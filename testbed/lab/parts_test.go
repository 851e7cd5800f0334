package lab

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"volur/internal/localapi"
)

var (
	errDown    = fmt.Errorf("switchd %w", localapi.ErrNotRunning)
	errRefused = errors.New("refused")
)

// A fakeLab has parts named m1, m2 and so on. Each part answers with its name, or fails with its entry of errs.
type fakeLab struct {
	Lab
	errs     map[*part]error
	warnings []string
}

func newFakeLab(errs ...error) *fakeLab {
	l := &fakeLab{errs: map[*part]error{}}
	l.Warn = func(warning string) { l.warnings = append(l.warnings, warning) }
	for i, err := range errs {
		p := &part{machine: fmt.Sprint("m", i+1)}
		l.parts = append(l.parts, p)
		l.errs[p] = err
	}
	return l
}

func (l *fakeLab) ask(p *part) (string, error) { return p.machine, l.errs[p] }

func TestAskAllSkipsUnavailablePartsAndWarnsOnce(t *testing.T) {
	l := newFakeLab(nil, errDown, nil)
	for range 2 {
		answers, answered, err := askAll(&l.Lab, l.parts, l.ask)
		if err != nil || !slices.Equal(answers, []string{"m1", "m3"}) || answered[1] != l.parts[2] {
			t.Fatalf("got %q, %v", answers, err)
		}
	}
	if len(l.warnings) != 1 {
		t.Errorf("the warnings are %q", l.warnings)
	}
}

func TestAskAllFailsIfOnePartRefusesOrNoneIsAvailable(t *testing.T) {
	for want, l := range map[error]*fakeLab{
		errRefused: newFakeLab(nil, errDown, errRefused),
		errDown:    newFakeLab(errDown, errDown),
	} {
		if answers, _, err := askAll(&l.Lab, l.parts, l.ask); !errors.Is(err, want) || answers != nil {
			t.Errorf("got %q, %v, want %v", answers, err, want)
		}
	}
}

func TestAskFirstStopsAtTheFirstAvailablePart(t *testing.T) {
	for want, l := range map[error]*fakeLab{
		nil:        newFakeLab(errDown, nil, nil),
		errRefused: newFakeLab(errDown, errRefused, nil),
		errDown:    newFakeLab(errDown, errDown),
	} {
		answer, err := askFirst(&l.Lab, l.parts, l.ask)
		if answer != "m2" || !errors.Is(err, want) || len(l.warnings) != 1 {
			t.Errorf("got %q, %v and the warnings %q, want %v", answer, err, l.warnings, want)
		}
	}
}
