package experiment

import (
	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/testbed/results"
)

const comparisonExample = `"recall >= 0.95"`

// readExpectation reads one entry under "expect": either a comparison alone, or keys with one under "that".
func (r *reader) readExpectation(entry yamldoc.Node) error {
	var e results.Expectation
	var comparison yamldoc.Node
	if entry.IsScalar() {
		comparison = entry
	} else {
		err := entry.Fields(yamldoc.Fields{
			"that":    yamldoc.Example(comparisonExample, yamldoc.Keep(&comparison)),
			"each":    yamldoc.Bool(&e.Each),
			"surely":  yamldoc.Bool(&e.Surely),
			"where":   yamldoc.Example("{balance: volur}", r.pointReader(&e.Where)),
			"against": yamldoc.Example("{balance: conga}", r.pointReader(&e.Against)),
		})
		if err != nil {
			return err
		}
	}
	if !comparison.Given() {
		return input.Errorf(`an expectation needs a comparison: add one such as "that: recall >= 0.95"`)
	}

	isRatio := e.Against != nil
	parse := func(text string) (results.Comparison, error) { return r.ParseComparison(text, isRatio) }
	if err := yamldoc.Into(&e.Comparison, parse)(comparison); err != nil {
		return err
	}
	for name := range e.Against {
		if _, isInWhere := e.Where[name]; !isInWhere {
			return input.Errorf(`"against" gives a value of %s to compare with, so "where" must give one too: `+
				`add "where: {%[1]s: …}"`, name)
		}
	}

	r.Expect = append(r.Expect, e)
	return nil
}

// pointReader returns a reader of a mapping from some of the sweep's variables to one of their values each.
func (r *reader) pointReader(target *results.Point) func(yamldoc.Node) error {
	return func(n yamldoc.Node) error {
		return n.Pairs(func(name string, valueNode yamldoc.Node) error {
			variable, err := r.variableNamed(name)
			if err != nil {
				return err
			}
			var value string
			if err := yamldoc.Choice(&value, "value of "+name, variable.Values...)(valueNode); err != nil {
				return err
			}
			*target = target.With(results.Point{name: value})
			return nil
		})
	}
}

func (r *reader) variableNamed(name string) (results.Variable, error) {
	var names []string
	for _, variable := range r.Sweep {
		if variable.Name == name {
			return variable, nil
		}
		names = append(names, variable.Name)
	}
	return results.Variable{}, input.Unknown("variable", name, names)
}
