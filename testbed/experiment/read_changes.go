package experiment

import (
	"cmp"
	"slices"
	"time"

	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/switchd"
	"volur/switchd/control"
	"volur/testbed/results"
)

const changeExample = "{at: 5s, link: [s1, s2], rate: 10Mbit}"

// readChanges reads the entries under "changes", and puts them in order of time.
func (s *settingsReader) readChanges(list yamldoc.Node) error {
	type placedChange struct {
		results.LinkChange
		node yamldoc.Node
	}
	var changes []placedChange
	err := list.OneOrEach(func(entry yamldoc.Node) error {
		change, err := s.readChange(entry)
		changes = append(changes, placedChange{change, entry})
		return err
	})
	if err != nil {
		return err
	}
	slices.SortStableFunc(changes, func(a, b placedChange) int { return cmp.Compare(a.At, b.At) })

	// Whether a change is valid can depend on those before it, as a jitter does on the delay.
	check := switchd.LinkChangeChecker(s.Topology)
	for _, change := range changes {
		if err := check(change.LinkChange.LinkChange); err != nil {
			return change.node.Place(err)
		}
		s.Changes = append(s.Changes, change.LinkChange)
	}
	return nil
}

// readChange reads one entry, whose keys mirror the flags of `volur link set`.
func (s *settingsReader) readChange(entry yamldoc.Node) (results.LinkChange, error) {
	var change control.LinkChange
	var at time.Duration
	var ends []string
	err := entry.Fields(yamldoc.Fields{
		"at":      yamldoc.Example("5s", yamldoc.Into(&at, durationParser(0, s.Duration))),
		"link":    yamldoc.Example("[s1, s2]", yamldoc.Strings(&ends)),
		"one_way": yamldoc.Bool(&change.OneWay),
		"rate":    yamldoc.Example("100Mbit", yamldoc.String(&change.Rate)),
		"delay":   yamldoc.Example("5ms", yamldoc.String(&change.Delay)),
		"jitter":  yamldoc.Example("1ms", yamldoc.String(&change.Jitter)),
		"buffer":  yamldoc.Example("256KB", yamldoc.String(&change.Buffer)),
		"ecn":     yamldoc.Example("30KB or off", yamldoc.String(&change.ECN)),
		"red":     yamldoc.Example("30KB:90KB or off", yamldoc.String(&change.RED)),
		"loss":    yamldoc.Example("0.01%", yamldoc.String(&change.Loss)),
	})
	if err != nil {
		return results.LinkChange{}, err
	}
	if len(ends) != 2 {
		return results.LinkChange{}, input.Errorf("a change needs the two ends of its link, as in %s", changeExample)
	}
	change.A = ends[0]
	change.B = ends[1]
	return results.LinkChange{LinkChange: change, At: at.Seconds()}, nil
}
