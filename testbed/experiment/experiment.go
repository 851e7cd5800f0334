// Package experiment reads experiment files, and draws the trials that they stand for. It needs no root.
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

// Version is that of the file format.
const Version = 1

// Experiment is a file that has been read and checked.
type Experiment struct {
	results.Experiment
	// Trials has the first repeat of every point first, so that a sweep that is cut short covers them all.
	Trials   []Trial
	Warnings []string
}

// Settings is what a file says, at one point of its sweep.
type Settings struct {
	Topology *graph.Topology `json:"-"`
	Lab      lab.Options
	// Duration is how long flows begin for, and Drain how much longer they may take.
	Duration, Drain time.Duration
	// Warmup is the first part of the duration, whose flows are not timed.
	Warmup   time.Duration `json:",omitzero"`
	Traffic  []workload.Traffic
	Commands []Command
	Localize Localize

	faults []faultSpec
	// absent is the share of hosts that are drawn to have no hostd.
	absent float64
}

// Command is a program of the user's, for some hosts to run.
type Command struct {
	At    time.Duration
	Hosts []string
	Args  []string
}

// Localize says which methods are scored at the end of a trial.
type Localize struct {
	Methods []localize.Method
	// Window is how much of the counts they get. The live verdict has the service's own.
	Window time.Duration
	// Thresholds are those of the methods that have one.
	Thresholds map[localize.Method]float64
}

// Trial is one run to be made, with all that is left to chance drawn.
type Trial struct {
	results.Identity
	Settings
	Faults []results.Fault
}

// The streams of a seed. The workload has the low ones.
const (
	faultStream = 1<<32 + iota
	absentStream
)

func (s Settings) draw(identity results.Identity) (trial Trial, err error) {
	trial = Trial{Identity: identity, Settings: s}
	if s.absent > 0 {
		order := rand.New(rand.NewPCG(identity.Seed, absentStream)).Perm(len(s.Topology.Hosts))
		for _, host := range slices.Sorted(slices.Values(order[:int(math.Round(s.absent*float64(len(order))))])) {
			trial.Lab.WithoutHostd = append(trial.Lab.WithoutHostd, s.Topology.Hosts[host].Name)
		}
	}
	trial.Faults, err = drawFaults(s.Topology, s.faults, rand.New(rand.NewPCG(identity.Seed, faultStream)))
	if err != nil {
		return trial, err
	}
	text, err := json.Marshal(trial)
	trial.Digest = fmt.Sprintf("%.8x", sha256.Sum256(append(text, format.YAML(s.Topology)...)))
	return trial, err
}
