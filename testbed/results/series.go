package results

import (
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"volur/internal/input"
)

// seriesFile is the file in a run's folder that holds its series. A run with no series has no such file.
const seriesFile = "series.json.gz"

// maxSeriesBytes limits what a series file may unpack to, so that a damaged one cannot fill the memory.
const maxSeriesBytes = 1 << 30

// These are the units that plots know, and show with a prefix such as M or m. Any other unit is shown as it is.
const (
	InBitsPerSecond = "bit/s"
	InBytes         = "B"
	InSeconds       = "s"
)

// Goodput is the measure of the rate at which payload arrives, and Workload names its series for the workload's flows.
const (
	Goodput  = "goodput"
	Workload = "workload"
)

// Series is one quantity over the time of one run. Fill it with Add, or with AddState, but not with both.
type Series struct {
	// Name tells the series apart from the others of its measure, such as "cubic" or "s1>s2".
	Name string `json:"name"`
	// Measure says what is measured, such as "goodput". Series with the same measure and unit share a panel.
	// If it is "", the name says it.
	Measure string `json:"measure,omitzero"`
	Unit    string `json:"unit,omitzero"`
	// Times are in seconds from the run's start, on the same clock as Fault.At. A mean over an interval stands
	// at the interval's middle.
	Times Numbers `json:"times"`
	// Values has a value for each time. NaN says that there was none, and leaves a gap in the plot.
	Values Numbers `json:"values"`
	// Peaks, in a series of means that has them, are the greatest value within each interval.
	Peaks Numbers `json:"peaks,omitempty"`
	// States makes this a series of states, such as which member leads. Each value is then an index of States,
	// and holds until the next.
	States []string `json:"states,omitempty"`
}

// Add appends a value.
func (s *Series) Add(seconds, value float64) {
	s.Times = append(s.Times, seconds)
	s.Values = append(s.Values, value)
}

// AddState appends a state. The state "" leaves a gap.
func (s *Series) AddState(seconds float64, state string) {
	if state == "" {
		s.Add(seconds, math.NaN())
		return
	}
	index := slices.Index(s.States, state)
	if index < 0 {
		index = len(s.States)
		s.States = append(s.States, state)
	}
	s.Add(seconds, float64(index))
}

func (s *Series) check() error {
	isNoState := func(v float64) bool {
		return !math.IsNaN(v) && (v < 0 || v >= float64(len(s.States)) || v != math.Trunc(v))
	}
	switch {
	case len(s.Values) != len(s.Times):
		return fmt.Errorf("the series %q has %d times and %d values", s.Name, len(s.Times), len(s.Values))
	case len(s.Peaks) > 0 && len(s.Peaks) != len(s.Times):
		return fmt.Errorf("the series %q has %d times and %d peaks", s.Name, len(s.Times), len(s.Peaks))
	case slices.ContainsFunc(s.Times, isNotFinite):
		return fmt.Errorf("the series %q has a value without a time", s.Name)
	case len(s.States) > 0 && slices.ContainsFunc(s.Values, isNoState):
		return fmt.Errorf("the series %q has a value that is none of its states", s.Name)
	}
	return nil
}

func isNotFinite(x float64) bool { return math.IsNaN(x) || math.IsInf(x, 0) }

// Numbers is a list whose JSON form has null for NaN and infinity, and nine significant digits for a fraction.
type Numbers []float64

// MarshalJSON implements json.Marshaler.
func (n Numbers) MarshalJSON() ([]byte, error) {
	text := []byte{'['}
	for i, x := range n {
		if i > 0 {
			text = append(text, ',')
		}
		switch {
		case isNotFinite(x):
			text = append(text, "null"...)
		case x == math.Trunc(x):
			text = strconv.AppendFloat(text, x, 'g', -1, 64) // a counter keeps all its digits
		default:
			text = strconv.AppendFloat(text, x, 'g', 9, 64)
		}
	}
	return append(text, ']'), nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (n *Numbers) UnmarshalJSON(text []byte) error {
	var numbers []*float64
	if err := json.Unmarshal(text, &numbers); err != nil {
		return err
	}
	*n = make(Numbers, len(numbers))
	for i, x := range numbers {
		(*n)[i] = math.NaN()
		if x != nil {
			(*n)[i] = *x
		}
	}
	return nil
}

// storedSeries is the JSON in a series file.
type storedSeries struct {
	FormatVersion int      `json:"format_version"`
	Series        []Series `json:"series"`
}

// WriteSeries stores all the series of a run in the folder that CreateDraft returned. Plots keep their order.
func WriteSeries(runFolder string, series []Series) error {
	if len(series) == 0 {
		return nil
	}
	for _, s := range series {
		if err := s.check(); err != nil {
			return err
		}
	}
	return WriteFile(filepath.Join(runFolder, seriesFile), func(w io.Writer) error {
		packer := gzip.NewWriter(w)
		encoder := json.NewEncoder(packer)
		encoder.SetEscapeHTML(false)
		err := encoder.Encode(storedSeries{FormatVersion: Version, Series: series})
		return errors.Join(err, packer.Close())
	})
}

// ReadSeries reads the series of one run in a results folder. Read leaves them out, because they can be large.
func ReadSeries(folder, runID string) ([]Series, error) {
	path := filepath.Join(folder, runsFolder, runID, seriesFile)
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer file.Close()

	unpacker, err := gzip.NewReader(file)
	if err != nil {
		return nil, input.Errorf("%s is damaged (%w)", path, err)
	}
	data, err := io.ReadAll(io.LimitReader(unpacker, maxSeriesBytes))
	if err != nil {
		return nil, input.Errorf("%s is damaged (%w)", path, err)
	}
	return decodeSeries(path, data)
}

func decodeSeries(path string, data []byte) ([]Series, error) {
	var stored storedSeries
	if err := decodeJSON(path, data, &stored); err != nil {
		return nil, err
	}
	for _, s := range stored.Series {
		if err := s.check(); err != nil {
			return nil, input.Errorf("%s is damaged (%w)", path, err)
		}
	}
	return stored.Series, nil
}
