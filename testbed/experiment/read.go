package experiment

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"volur/internal/input"
	"volur/internal/input/textfile"
	"volur/internal/input/yamldoc"
	"volur/testbed/results"
)

// Load reads an experiment file. Relative paths in the file start from the file's own folder.
func Load(path string) (*Experiment, error) { return LoadWith(path, Overrides{}) }

// Overrides replace keys under "lab" in all runs. A zero field replaces nothing.
type Overrides struct {
	// Machines is the path of a list of machines.
	Machines string
	// LAN names a LAN of a CloudLab manifest.
	LAN string
	// Scale may be AutoScale.
	Scale int
}

// LoadWith is like Load, with some of the file's settings replaced.
func LoadWith(path string, overrides Overrides) (*Experiment, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, input.Errorf("cannot read the experiment: %w", err)
	}
	defer file.Close()

	files := newFileLoader(filepath.Dir(path))
	files.overrides = overrides
	return read(path, file, files)
}

// A reader reads an experiment file in two steps. First it reads the global keys, which are the same for all
// runs. Then, for each point of the sweep, it fills in the variables and has a settingsReader read the other keys.
type reader struct {
	Experiment
	files *fileLoader
	root  yamldoc.Node

	seed      int
	repeats   int
	sameSeeds bool
	expect    yamldoc.Node // read last, because it refers to the sweep's variables and the commands' metrics

	// unusedVariables has the definition of each variable that no setting has used so far.
	unusedVariables map[string]yamldoc.Node
}

// read reads the experiment in text. Messages call the file name.
func read(name string, text io.Reader, files *fileLoader) (*Experiment, error) {
	var source bytes.Buffer
	root, err := yamldoc.Read(name, io.TeeReader(text, &source))
	if err != nil {
		return nil, err
	}
	if err := root.CheckVersion(Version); err != nil {
		return nil, err
	}

	r := &reader{
		files:           files,
		root:            root,
		seed:            1,
		repeats:         1,
		sameSeeds:       true,
		unusedVariables: map[string]yamldoc.Node{},
	}
	r.Name = strings.TrimSuffix(filepath.Base(name), filepath.Ext(name))
	r.Source = normaliseText(source.Bytes())

	if err := root.Fields(skipping(r.globalFields(), new(settingsReader).fields())); err != nil {
		return nil, err
	}
	if err := r.buildRuns(); err != nil {
		return nil, err
	}
	if err := r.expect.OneOrEach(r.readExpectation); err != nil {
		return nil, err
	}
	if err := r.checkAllVariablesUsed(); err != nil {
		return nil, err
	}
	r.Planned = len(r.Runs)
	r.IgnoresLocalisation = !r.asksAboutLocalisation()
	r.Warnings = files.warnings
	return &r.Experiment, nil
}

// normaliseText converts a file that has been accepted as YAML to UTF-8 with Unix line ends.
func normaliseText(data []byte) string {
	text, _ := io.ReadAll(textfile.Decoded(bytes.NewReader(data))) // reading from memory cannot fail
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

func (r *reader) globalFields() yamldoc.Fields {
	return yamldoc.Fields{
		"version":     yamldoc.Skip,
		"name":        yamldoc.String(&r.Name),
		"description": yamldoc.String(&r.Description),
		"seed":        yamldoc.Int(&r.seed, "seed", 0, math.MaxInt32),
		"repeats":     yamldoc.Int(&r.repeats, "repeats", 1, results.MaxRuns),
		"same_seeds":  yamldoc.Bool(&r.sameSeeds),
		"sweep":       yamldoc.Example("{loss: [1%, 10%]}", r.readSweep),
		"expect":      yamldoc.Example(comparisonExample, yamldoc.Keep(&r.expect)),
	}
}

// skipping returns fields, extended to accept and skip the keys of others.
func skipping(fields, others yamldoc.Fields) yamldoc.Fields {
	all := maps.Clone(fields)
	for key := range others {
		all[key] = yamldoc.Skip
	}
	return all
}

func (r *reader) readSweep(sweep yamldoc.Node) error {
	return sweep.Pairs(func(name string, values yamldoc.Node) error {
		variable := results.Variable{Name: name}
		if err := yamldoc.Strings(&variable.Values)(values.WithExample("[1%, 10%]")); err != nil {
			return err
		}
		r.Sweep = append(r.Sweep, variable)
		r.unusedVariables[name] = values
		return results.CheckSweep(r.Sweep, 1)
	})
}

// buildRuns fills in r.Runs.
func (r *reader) buildRuns() error {
	if err := results.CheckSweep(r.Sweep, r.repeats); err != nil {
		return r.root.Place(err)
	}
	points := results.Points(r.Sweep)
	r.Runs = make([]RunSpec, r.repeats*len(points))
	for i, point := range points {
		err := r.buildRunsAt(points, i)
		if err != nil && len(point) > 0 {
			return fmt.Errorf("%w (at %s)", err, r.Label(point))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// buildRunsAt reads the settings at one of the points, and fills in the runs of all its repeats.
func (r *reader) buildRunsAt(points []results.Point, pointIndex int) error {
	point := points[pointIndex]
	root := r.root.Expanded(func(text string) string { return r.expandVariables(text, point) })
	settings, err := readSettings(root, r.globalFields(), r.files)
	if err != nil {
		return err
	}
	if err := r.addOwnMetrics(settings); err != nil {
		return root.Place(err)
	}

	for repeat := range r.repeats {
		runIndex := repeat*len(points) + pointIndex
		seed := r.seed + runIndex
		if r.sameSeeds {
			seed = r.seed + repeat
		}
		r.Runs[runIndex], err = settings.newRunSpec(results.Identity{
			ID:     fmt.Sprintf("p%02d-r%03d", pointIndex+1, repeat+1),
			Point:  point,
			Repeat: repeat + 1,
			Seed:   uint64(seed),
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// addOwnMetrics adds the metrics that the commands at one point give, unless an earlier point has them too.
func (r *reader) addOwnMetrics(settings Settings) error {
	for _, command := range settings.allCommands() {
		for _, metric := range command.metrics() {
			i := slices.IndexFunc(r.Own, func(own results.OwnMetric) bool { return own.Name == metric.Name })
			if i < 0 {
				r.Own = append(r.Own, metric)
			} else if r.Own[i].Unit != metric.Unit {
				return input.Errorf("the metric %s has the unit %q here and %q at another point: give it one unit",
					metric.Name, metric.Unit, r.Own[i].Unit)
			}
		}
	}
	return nil
}

// asksAboutLocalisation reports whether the file sets up the localiser's scores or expects something of them. If it
// does neither, it still asks if it has a fault to find and reads nothing from its commands.
func (r *reader) asksAboutLocalisation() bool {
	isExpected := func(e results.Expectation) bool {
		_, err := results.MetricNamed(e.Metric)
		return err == nil && results.IsAboutLocalisation(e.Metric)
	}
	if r.root.Value("localize").Given() || slices.ContainsFunc(r.Expect, isExpected) {
		return true
	}
	hasFaultToFind := false
	for _, run := range r.Runs {
		if slices.ContainsFunc(run.allCommands(), Command.IsRead) {
			return false
		}
		hasFaultToFind = hasFaultToFind || slices.ContainsFunc(run.Faults, Fault.isToBeFound)
	}
	return hasFaultToFind
}

// variableReference matches $name and ${name}.
var variableReference = regexp.MustCompile(`\$(?:([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})`)

// expandVariables replaces each reference to a variable with its value at a point. It leaves other names
// alone, because in a command they may be meant for the shell.
func (r *reader) expandVariables(text string, point results.Point) string {
	return variableReference.ReplaceAllStringFunc(text, func(reference string) string {
		name := strings.Trim(reference, "${}")
		value, isVariable := point[name]
		if !isVariable {
			return reference
		}
		delete(r.unusedVariables, name)
		return value
	})
}

func (r *reader) checkAllVariablesUsed() error {
	if len(r.unusedVariables) == 0 {
		return nil
	}
	name := slices.Min(slices.Collect(maps.Keys(r.unusedVariables)))
	return r.unusedVariables[name].Errorf(
		"no setting uses the variable %q: write $%[1]s in place of a value, or remove the variable", name)
}
