package bench

import (
	"errors"
	"slices"
	"time"

	"volur/internal/input/units"
	"volur/testbed/lab"
	"volur/topo/graph"
)

// What follows a system's name to tell its variants apart.
const (
	// withOffloads marks a peer whose hosts send bursts.
	withOffloads = ", offloads on"
	// onOffload and onXDP mark a lab whose host port is not left to the default.
	onOffload = ", " + lab.HostPortOffload
	onXDP     = ", " + lab.HostPortXDP
)

// portsCases compares whole labs on each host port with peers that have offloads.
func portsCases(duration time.Duration) ([]Case, error) {
	at10, err10 := oneFlowCases(flowAt10, 10*units.Gbit, duration)
	at100, err100 := oneFlowCases(flowAt100, 100*units.Gbit, duration)
	wireSize, wireSizeErr := htbCases(flowAt100, 100*units.Gbit, duration, false)
	pairs, pairsErr := pairsCases(duration)
	return slices.Concat(at10, at100, wireSize, pairs), errors.Join(err10, err100, wireSizeErr, pairsErr)
}

// oneFlowCases sends one flow of bursts over five shaped hops of Volur, and of Linux.
func oneFlowCases(scenario string, rate units.Rate, duration time.Duration) ([]Case, error) {
	t, err := chain(5, rate, graph.DefaultLink().MTU)
	if err != nil {
		return nil, err
	}
	load := tcpLoad{topology: t, pairs: alongChain, duration: duration}
	volur := newCase(scenario, "volur"+onOffload, load.measureInLab, lab.HostPortOffload)
	linux, err := htbCases(scenario, rate, duration, true)
	return append([]Case{volur}, linux...), err
}

// htbCases sends one flow over five Linux routers with HTB, without RPS and with it.
func htbCases(scenario string, rate units.Rate, duration time.Duration, offloads bool) ([]Case, error) {
	o := suiteOptions([]string{"linux-htb", "linux-htb-rps"}, 5, duration)
	o.TCP = true
	o.Rate = rate
	o.offloads = offloads
	cases, err := o.Cases()
	for i := range cases {
		cases[i].scenario = scenario
	}
	return cases, err
}

// pairsCases sends many flows across a fat tree, whose links have the preset's rate of 1 Gbit/s.
func pairsCases(duration time.Duration) ([]Case, error) {
	t, err := graph.Preset("fattree:8")
	if err != nil {
		return nil, err
	}
	load := tcpLoad{topology: t, pairs: pairsAcross(t, 24), duration: duration}
	return []Case{
		newCase(manyPairs, "volur"+onOffload, load.measureInLab, lab.HostPortOffload),
		newCase(manyPairs, "volur"+onXDP, load.measureInLab, lab.HostPortXDP),
		{scenario: manyPairs, system: "mininet" + withOffloads, measure: load.measureInMininet},
	}, nil
}
