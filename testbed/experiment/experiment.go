// Package experiment reads experiment files, and works out the runs that they ask for. It needs no root.
//
// This package is not part of Volur's public API, and may change in any release.
package experiment

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"volur/service/localize"
	"volur/testbed/lab"
	"volur/testbed/results"
	"volur/testbed/workload"
	"volur/topo/format"
	"volur/topo/graph"
)

// Version is the version of the experiment file's format.
const Version = 1

// Experiment is an experiment file that has been read and checked.
type Experiment struct {
	results.Experiment
	// Runs starts with the first repeat of every point, so that an experiment that is cut short still
	// covers all its points.
	Runs     []RunSpec
	Warnings []string
}

// RunSpec specifies one run completely: its random faults, and its hosts without a hostd, are already drawn.
//
// Its digest is a hash of its JSON form. So renaming or reordering its exported fields, or those of the
// types within it, would stop existing experiments from resuming. A new field must be omitted when it is zero.
type RunSpec struct {
	results.Identity
	Settings
	// Faults is the run's timeline, in order of time.
	Faults []Fault
}

// HasAutoScale reports whether the run's scale has yet to be measured.
func (spec RunSpec) HasAutoScale() bool { return spec.Lab.Scale == AutoScale }

// Settings is what an experiment file says at one point of its sweep.
type Settings struct {
	Topology *graph.Topology `json:"-"`
	// Folder is the experiment file's, in which the router command runs.
	Folder string `json:"-"`
	Lab    lab.Options
	// Duration is the time within which flows start.
	Duration time.Duration
	// Drain is how long flows and commands may go on after Duration.
	Drain time.Duration
	// Warmup is the time at the start of Duration whose flows are left out of the metrics.
	Warmup   time.Duration `json:",omitzero"`
	Traffic  []workload.Traffic
	Commands []Command
	Localize LocalizeSettings
	// Before and After run one by one, before the clock starts and after the drain.
	Before []Command `json:",omitzero"`
	After  []Command `json:",omitzero"`
	// Changes is in order of time.
	Changes []results.LinkChange `json:",omitzero"`
	Record  RecordSettings       `json:",omitzero"`
	// ModelTime says that the run's times have yet to be multiplied by the scale. See InRealTime.
	ModelTime bool `json:",omitzero"`
	// HasDefaultDrain says that Drain is in real time, although ModelTime is set.
	HasDefaultDrain bool `json:",omitzero"`

	faultSpecs []faultSpec
	// shareWithoutHostd is the share of the hosts that are picked at random to have no hostd.
	shareWithoutHostd float64
}

// LocalizeSettings says which of the localiser's methods are scored at the end of a run, and how they are set.
type LocalizeSettings struct {
	Methods []localize.Method
	// Window is how far back the methods look in the counts. The default method uses the service's window instead.
	Window time.Duration
	// Thresholds has the threshold of each method that was given one.
	Thresholds map[localize.Method]float64
}

// Each kind of random choice has its own stream of the run's seed, so that it does not disturb the others.
// The workload uses the streams from 0 up.
const (
	faultStream = 1<<32 + iota
	withoutHostdStream
)

// newRunSpec makes a run's random choices from its seed, and computes its digest.
func (s Settings) newRunSpec(identity results.Identity) (RunSpec, error) {
	spec := RunSpec{Identity: identity, Settings: s}
	stream := func(number uint64) *rand.Rand { return rand.New(rand.NewPCG(identity.Seed, number)) }

	if s.shareWithoutHostd > 0 {
		hosts := drawHosts(s.Topology, s.shareWithoutHostd, stream(withoutHostdStream))
		spec.Lab.WithoutHostd = append(spec.Lab.WithoutHostd, hosts...)
	}
	faults, err := drawFaults(s, stream(faultStream))
	if err != nil {
		return spec, err
	}
	spec.Faults = faults

	spec.Digest, err = spec.computeDigest()
	return spec, err
}

// drawHosts picks a share of the topology's hosts, and returns their names in the topology's order.
func drawHosts(t *graph.Topology, share float64, random *rand.Rand) (names []string) {
	count := int(math.Round(share * float64(len(t.WholeHosts()))))
	picked := random.Perm(len(t.WholeHosts()))[:count]
	slices.Sort(picked)
	for _, host := range picked {
		names = append(names, t.Hosts[host].Name)
	}
	return names
}

// computeDigest hashes everything that affects the run, including its topology.
func (spec RunSpec) computeDigest() (string, error) {
	settings, err := json.Marshal(spec)
	if err != nil {
		return "", err
	}
	hash := sha256.Sum256(append(settings, format.YAML(spec.Topology)...))
	return fmt.Sprintf("%.8x", hash), nil
}
