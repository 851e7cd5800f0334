package experiment

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"volur/internal/input"
	"volur/internal/input/yamldoc"
	"volur/testbed/results"
)

var variableUse = regexp.MustCompile(`\$(?:([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})`)

// Load reads a file. The paths in it count from its folder.
func Load(path string) (*Experiment, error) { return LoadFor(path, "") }

// LoadFor is Load for the machines in a file, whichever the experiment names.
func LoadFor(path, machines string) (*Experiment, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, input.Errorf("cannot read the experiment: %w", err)
	}
	defer file.Close()
	files := newFiles(filepath.Dir(path))
	files.machines = machines
	return read(path, file, files)
}

// A reader has what a file says once, for all points.
type reader struct {
	Experiment
	files         *files
	root          yamldoc.Node
	seed, repeats int
	sameSeeds     bool
	// unused has the place of each variable that no setting has named.
	unused map[string]yamldoc.Node
}

func read(name string, text io.Reader, files *files) (_ *Experiment, err error) {
	r := &reader{files: files, seed: 1, repeats: 1, sameSeeds: true, unused: map[string]yamldoc.Node{}}
	var source bytes.Buffer
	r.root, err = yamldoc.Read(name, io.TeeReader(text, &source))
	if err == nil {
		err = r.root.CheckVersion(Version)
	}
	if err != nil {
		return nil, err
	}
	r.Name = strings.TrimSuffix(filepath.Base(name), filepath.Ext(name))
	r.Source = textOf(source.Bytes())
	var expect yamldoc.Node
	once := yamldoc.Fields{
		"version": yamldoc.Skip, "name": yamldoc.String(&r.Name), "description": yamldoc.String(&r.Description),
		"seed": yamldoc.Int(&r.seed, "seed", 0, 1<<31-1), "repeats": yamldoc.Int(&r.repeats, "repeats", 1, results.MostRuns),
		"same_seeds": yamldoc.Bool(&r.sameSeeds), "sweep": func(n yamldoc.Node) error { return n.Pairs(r.readVariable) }, "expect": yamldoc.Keep(&expect),
	}
	if err := r.root.Fields(withSkipped(once, new(settingsReader).fields())); err != nil {
		return nil, err
	}
	if err := cmp.Or(expect.OneOrEach(r.readExpectation), r.drawTrials(once)); err != nil {
		return nil, err
	}
	if len(r.unused) > 0 {
		name := slices.Min(slices.Collect(maps.Keys(r.unused)))
		return nil, r.unused[name].Errorf("no setting uses the variable %q: write $%[1]s in place of a value, or remove it", name)
	}
	r.Planned, r.Warnings = len(r.Trials), files.warnings
	return &r.Experiment, nil
}

// withSkipped returns fields that also pass over some others.
func withSkipped(fields, others yamldoc.Fields) yamldoc.Fields {
	all := maps.Clone(fields)
	for key := range others {
		all[key] = yamldoc.Skip
	}
	return all
}

func (r *reader) readVariable(name string, values yamldoc.Node) error {
	v := results.Variable{Name: name}
	err := yamldoc.Strings(&v.Values)(values)
	r.Sweep, r.unused[name] = append(r.Sweep, v), values
	return cmp.Or(err, results.CheckSweep(r.Sweep, 1))
}

func (r *reader) drawTrials(once yamldoc.Fields) error {
	if err := results.CheckSweep(r.Sweep, r.repeats); err != nil {
		return r.root.Place(err)
	}
	points := results.Points(r.Sweep)
	r.Trials = make([]Trial, r.repeats*len(points))
	for p, point := range points {
		s := newSettingsReader(r.files)
		root := r.root.Expanded(func(text string) string { return r.expand(text, point) })
		err := root.Fields(withSkipped(s.fields(), once))
		if err == nil {
			err = s.finish(root)
		}
		for repeat := 0; repeat < r.repeats && err == nil; repeat++ {
			index, seed := repeat*len(points)+p, r.seed+repeat
			if !r.sameSeeds {
				seed = r.seed + index
			}
			r.Trials[index], err = s.draw(results.Identity{ID: fmt.Sprintf("p%02d-r%03d", p+1, repeat+1), Point: point, Repeat: repeat + 1, Seed: uint64(seed)})
		}
		if err != nil && len(point) > 0 {
			err = fmt.Errorf("%w (at %s)", err, r.Label(point))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// expand leaves alone what names no variable, since a command may mean its shell's.
func (r *reader) expand(text string, point results.Point) string {
	return variableUse.ReplaceAllStringFunc(text, func(use string) string {
		name := strings.Trim(use, "${}")
		value, isVariable := point[name]
		if !isVariable {
			return use
		}
		delete(r.unused, name)
		return value
	})
}

func (r *reader) readExpectation(n yamldoc.Node) (err error) {
	e, that := results.Expectation{}, n
	if !n.IsScalar() {
		that = yamldoc.Node{}
		err = n.Fields(yamldoc.Fields{
			"that": yamldoc.Keep(&that), "each": yamldoc.Bool(&e.Each), "surely": yamldoc.Bool(&e.Surely), "where": r.point(&e.Where), "against": r.point(&e.Against),
		})
	}
	if err == nil && !that.Given() {
		err = input.Errorf(`an expectation needs a comparison: add one like "that: recall >= 0.95"`)
	}
	if err == nil {
		err = yamldoc.Into(&e.Comparison, func(text string) (results.Comparison, error) { return results.ParseComparison(text, e.Against != nil) })(that)
	}
	for name := range e.Against {
		if _, isChosen := e.Where[name]; err == nil && !isChosen {
			err = input.Errorf("a ratio needs both its sides: add \"where: {%s: …}\"", name)
		}
	}
	r.Expect = append(r.Expect, e)
	return err
}

// point returns a reader of values for some of the sweep's variables.
func (r *reader) point(target *results.Point) func(yamldoc.Node) error {
	return func(n yamldoc.Node) error {
		return n.Pairs(func(name string, value yamldoc.Node) error {
			*target = target.With(nil)
			return r.readCondition(*target, name, value)
		})
	}
}

func (r *reader) readCondition(where results.Point, name string, value yamldoc.Node) error {
	var names []string
	for _, v := range r.Sweep {
		names = append(names, v.Name)
		if v.Name == name {
			var chosen string
			err := yamldoc.Choice(&chosen, "value of "+name, v.Values...)(value)
			where[name] = chosen
			return err
		}
	}
	return input.Unknown("variable", name, names)
}
