package experiment

import (
	"cmp"
	"slices"
	"time"

	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/input/yamldoc"
	"volur/service"
	"volur/service/localize"
)

const (
	defaultDrain  = 2 * time.Second
	defaultWindow = 10 * time.Second
	minDuration   = 100 * time.Millisecond
	maxDuration   = 24 * time.Hour
)

// A settingsReader reads the keys of an experiment file that may differ between the points of its sweep.
type settingsReader struct {
	Settings
	files *fileLoader

	// These keys depend on each other, so they are read in this order, whatever their order in the file.
	labNode                             yamldoc.Node
	durationNode, drainNode, warmupNode yamldoc.Node
	beforeNode, workloadNode, afterNode yamldoc.Node
	faultsNode, changesNode, recordNode yamldoc.Node

	// commandNames and readingNames have the names that are taken, in lower case.
	commandNames, readingNames map[string]bool
}

// readSettings reads the settings from a document whose variables are filled in. It skips the keys in globalFields.
func readSettings(root yamldoc.Node, globalFields yamldoc.Fields, files *fileLoader) (Settings, error) {
	s := &settingsReader{files: files, commandNames: map[string]bool{}, readingNames: map[string]bool{}}
	s.Folder = files.folder
	s.Localize = LocalizeSettings{
		Methods:    localize.Methods,
		Window:     defaultWindow,
		Thresholds: map[localize.Method]float64{},
	}
	if err := root.Fields(skipping(s.fields(), globalFields)); err != nil {
		return Settings{}, err
	}
	if s.Topology == nil || !s.durationNode.Given() {
		return Settings{}, root.Errorf(
			`an experiment needs a topology and a duration: add lines such as "topology: paper" and "duration: 10s"`)
	}

	steps := []func() error{
		s.readLab,
		func() error { return s.applyLabOptions(root) },
		s.readTimes,
		func() error { return s.readSteps(s.beforeNode, "before", &s.Before) },
		func() error { return s.workloadNode.OneOrEach(s.readWorkload) },
		func() error { return s.readSteps(s.afterNode, "after", &s.After) },
		func() error { return s.faultsNode.OneOrEach(s.readFault) },
		func() error { return s.readChanges(s.changesNode) },
		func() error { return s.readRecord(s.recordNode) },
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return Settings{}, err
		}
	}
	return s.Settings, nil
}

func (s *settingsReader) fields() yamldoc.Fields {
	return yamldoc.Fields{
		"topology": yamldoc.Example("paper, mine.yaml or {switches: …, hosts: …, links: …}", s.readTopology),
		"times":    s.readKindOfTime,
		"duration": yamldoc.Example("10s", yamldoc.Keep(&s.durationNode)),
		"drain":    yamldoc.Example("2s", yamldoc.Keep(&s.drainNode)),
		"warmup":   yamldoc.Example("1s", yamldoc.Keep(&s.warmupNode)),
		"localize": yamldoc.Example("{methods: [default, paper]}", s.readLocalize),
		"lab":      yamldoc.Example("{scale: 20}", yamldoc.Keep(&s.labNode)),
		"before":   yamldoc.Example(commandExample, yamldoc.Keep(&s.beforeNode)),
		"workload": yamldoc.Example(trafficExample, yamldoc.Keep(&s.workloadNode)),
		"after":    yamldoc.Example(commandExample, yamldoc.Keep(&s.afterNode)),
		"faults":   yamldoc.Example("{at: 1s, link: [agg1, core1], loss: 5%}", yamldoc.Keep(&s.faultsNode)),
		"changes":  yamldoc.Example(changeExample, yamldoc.Keep(&s.changesNode)),
		"record":   yamldoc.Keep(&s.recordNode),
	}
}

// readTopology reads the name of a preset or a file, or a topology that is written inline.
func (s *settingsReader) readTopology(n yamldoc.Node) (err error) {
	if !isMapping(n) {
		return yamldoc.Into(&s.Topology, s.files.topology)(n)
	}
	s.Topology, err = s.files.inlineTopology(n)
	return err
}

func isMapping(n yamldoc.Node) bool { return !n.IsScalar() && !n.IsList() }

func (s *settingsReader) readKindOfTime(n yamldoc.Node) error {
	var kind string
	err := yamldoc.Choice(&kind, "value of times", "real", "model")(n)
	s.ModelTime = kind == "model"
	return err
}

// readTimes reads the duration, the drain and the warmup.
func (s *settingsReader) readTimes() error {
	s.Drain = defaultDrain
	s.HasDefaultDrain = s.ModelTime && !s.drainNode.Given()
	read := func(n yamldoc.Node, target *time.Duration, lowest time.Duration) error {
		if !n.Given() {
			return nil
		}
		return n.Place(yamldoc.Into(target, s.timeParser(lowest, maxDuration))(n))
	}
	err := cmp.Or(
		read(s.durationNode, &s.Duration, minDuration),
		read(s.drainNode, &s.Drain, 0),
		read(s.warmupNode, &s.Warmup, 0),
	)
	if err == nil && s.Warmup >= s.Duration {
		return s.warmupNode.Errorf("warmup is the first %v of the duration, which is only %v: "+
			"shorten warmup or lengthen duration", s.Warmup, s.Duration)
	}
	return err
}

// durationParser returns a parser of durations from lowest to highest.
func durationParser(lowest, highest time.Duration) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		d, err := units.ParseDuration(text)
		if err == nil && (d < lowest || d > highest) {
			err = input.Errorf("the time %q must be from %v to %v", text, lowest, highest)
		}
		return d, err
	}
}

func (s *settingsReader) readLocalize(n yamldoc.Node) error {
	parseWindow := durationParser(time.Second, service.CountWindow)
	return n.Fields(yamldoc.Fields{
		"methods":         yamldoc.Example("[default, passive, paper, votes]", s.readMethods),
		"window":          yamldoc.Example("10s", yamldoc.Into(&s.Localize.Window, parseWindow)),
		"paper_threshold": s.thresholdReader(localize.Paper),
		"votes_threshold": s.thresholdReader(localize.Votes),
	})
}

// readMethods reads one method or a list of them, and ignores repeats.
func (s *settingsReader) readMethods(list yamldoc.Node) error {
	s.Localize.Methods = []localize.Method{}
	return list.OneOrEach(func(item yamldoc.Node) error {
		var method localize.Method
		if err := yamldoc.Into(&method, localize.ParseMethod)(item); err != nil {
			return err
		}
		if !slices.Contains(s.Localize.Methods, method) {
			s.Localize.Methods = append(s.Localize.Methods, method)
		}
		return nil
	})
}

func (s *settingsReader) thresholdReader(method localize.Method) func(yamldoc.Node) error {
	return func(n yamldoc.Node) error {
		var threshold float64
		if err := yamldoc.Probability(&threshold)(n); err != nil {
			return err
		}
		s.Localize.Thresholds[method] = threshold
		return nil
	}
}
