package results

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"volur/internal/input"
)

// MaxRuns is the largest number of runs that an experiment may have.
const MaxRuns = 100_000

// Variable is one variable of a sweep, with the values that it takes.
type Variable struct {
	Name   string   `json:"name"`
	Values []string `json:"values"`
}

var validVariableName = regexp.MustCompile(`^[A-Za-z_]\w*$`)

// CheckSweep checks the names and values of a sweep's variables, and that with its repeats it has at most MaxRuns.
func CheckSweep(sweep []Variable, repeats int) error {
	runs := repeats
	for _, v := range sweep {
		runs *= len(v.Values)
		distinctValues := slices.Compact(slices.Sorted(slices.Values(v.Values)))
		switch {
		case !validVariableName.MatchString(v.Name):
			return input.Errorf("%q cannot name a variable of the sweep: use letters, digits and _, "+
				"and do not start with a digit", v.Name)
		case len(v.Values) == 0 || len(distinctValues) < len(v.Values):
			return input.Errorf("the variable %q takes a list of values, each once, such as [1%%, 10%%]", v.Name)
		case runs > MaxRuns:
			return input.Errorf("the sweep and its repeats make over %d runs: give fewer values or repeats", MaxRuns)
		}
	}
	return nil
}

// Point maps the names of variables to one value each. A point that leaves some variables out selects
// the runs with any value for those.
type Point map[string]string

// Points returns every combination of the variables' values. The last variable changes fastest.
func Points(sweep []Variable) []Point {
	points := []Point{{}}
	for _, v := range sweep {
		var extended []Point
		for _, point := range points {
			for _, value := range v.Values {
				extended = append(extended, point.With(Point{v.Name: value}))
			}
		}
		points = extended
	}
	return points
}

// With returns a new point with the values of both p and other. Where both have a variable, other wins.
func (p Point) With(other Point) Point {
	both := Point{}
	maps.Copy(both, p)
	maps.Copy(both, other)
	return both
}

// matches reports whether p has all the values that filter has.
func (p Point) matches(filter Point) bool { return maps.Equal(p, p.With(filter)) }

// Label formats a point, such as "scale=10 loss=1%", with its variables in the order of the sweep.
func (e *Experiment) Label(p Point) string {
	var pairs []string
	for _, v := range e.Sweep {
		if value, isSet := p[v.Name]; isSet {
			pairs = append(pairs, v.Name+"="+value)
		}
	}
	return strings.Join(pairs, " ")
}
