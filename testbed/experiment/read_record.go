package experiment

import (
	"time"

	"volur/internal/input/yamldoc"
	"volur/testbed/recorder"
	"volur/topo/graph"
)

const (
	minRecordInterval = 10 * time.Millisecond
	// maxSamples limits the samples of one link direction in one run, which are all kept in memory.
	maxSamples = 100_000
)

// RecordSettings says which links a run records over time.
type RecordSettings struct {
	// Links names them as recorder.Select takes them. It is nil for the default, and empty for none.
	Links []string `json:",omitzero"`
	// Every is the time between samples, or 0 for the default.
	Every time.Duration `json:",omitzero"`
}

// RecordedDirections returns the link directions to record.
func (s Settings) RecordedDirections() ([]graph.Direction, error) {
	if s.Record.Links == nil {
		return recorder.Default(s.Topology), nil
	}
	return recorder.Select(s.Topology, s.Record.Links)
}

// readRecord reads "record", which is either the links or a mapping with them under "links".
func (s *settingsReader) readRecord(n yamldoc.Node) error {
	readLinks := yamldoc.Example(`["s1>s2", "h1 s1"]`, func(links yamldoc.Node) error {
		s.Record.Links = []string{}
		if err := yamldoc.Strings(&s.Record.Links)(links); err != nil {
			return err
		}
		_, err := s.RecordedDirections()
		return links.Place(err)
	})
	if n.Given() && (n.IsScalar() || n.IsList()) {
		return readLinks(n)
	}
	parseEvery := durationParser(max(minRecordInterval/s.timeFactor(), s.Duration/maxSamples), s.Duration)
	return n.Fields(yamldoc.Fields{
		"links": readLinks,
		"every": yamldoc.Example("100ms", yamldoc.Into(&s.Record.Every, parseEvery)),
	})
}
