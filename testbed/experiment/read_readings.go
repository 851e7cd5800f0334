package experiment

import (
	"slices"
	"strings"

	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/testbed/reading"
	"volur/testbed/results"
)

func (s *Source) fields() yamldoc.Fields {
	return yamldoc.Fields{
		"pattern": yamldoc.Example(`'took (\S+)'`, yamldoc.String(&s.Pattern)),
		"json":    yamldoc.Example(`"results[*].latency"`, yamldoc.String(&s.JSON)),
	}
}

func (s *Source) check() error {
	switch {
	case s.Pattern != "" && s.JSON != "":
		return input.Errorf(`a value comes from a "pattern" or from "json": leave out one`)
	case s.Time != "" && s.JSON == "":
		return input.Errorf(`"time" is a path in JSON: in a pattern, write a group such as (?P<time>\S+)`)
	}
	_, err := s.finder()
	return err
}

// readingsReader returns a reader of a command's "metrics" or "series".
func (s *settingsReader) readingsReader(command *Command, isSeries bool) func(yamldoc.Node) error {
	return func(n yamldoc.Node) error {
		return n.Pairs(func(name string, definition yamldoc.Node) error {
			r := Reading{Name: name, IsSeries: isSeries}
			if err := s.claimReadingName(name); err != nil {
				return err
			}
			if err := r.read(definition); err != nil {
				return err
			}
			command.Readings = append(command.Readings, r)
			return r.check()
		})
	}
}

// claimReadingName takes a name for a metric or a series, and so also all names that continue it after a dot.
func (s *settingsReader) claimReadingName(name string) error {
	if _, err := parseName(name); err != nil {
		return err
	}
	if _, err := results.MetricNamed(name); err == nil || results.IsAboutLocalisation(strings.ToLower(name)) {
		return input.Errorf("the name %q belongs to a metric of Volur's own: choose another, such as my_%[1]s", name)
	}
	if s.readingNames[strings.ToLower(name)] {
		return input.Errorf("two metrics or series have the name %q: give each its own", name)
	}
	s.readingNames[strings.ToLower(name)] = true
	return nil
}

// read reads the definition of a metric or a series, which is either a pattern alone or a mapping.
func (r *Reading) read(definition yamldoc.Node) error {
	if definition.IsScalar() {
		return yamldoc.Example(`'took (\S+)'`, yamldoc.String(&r.Pattern))(definition)
	}
	fields := r.fields()
	fields["time"] = yamldoc.Example(`"results[*].time"`, yamldoc.String(&r.Time))
	fields["unit"] = yamldoc.Example("ms", yamldoc.String(&r.Unit))
	fields["take"] = func(list yamldoc.Node) error {
		return list.OneOrEach(func(item yamldoc.Node) error {
			var summary string
			err := yamldoc.Choice(&summary, "value of take", reading.Summaries...)(item)
			if !slices.Contains(r.Take, summary) {
				r.Take = append(r.Take, summary)
			}
			return err
		})
	}
	return definition.Fields(fields)
}

func (r *Reading) check() error {
	if r.Unit == textUnit && slices.ContainsFunc(r.summaries(), needsNumbers) {
		return input.Errorf(`%s is text, and so is no number: write "take: count" or "take: changes"`, r.Name)
	}
	return r.Source.check()
}
