// Package topo loads Volur topologies, tells the path of any packet in them, and finds the source
// port or flow label that puts a flow on a chosen path. It needs no root and no running lab.
package topo

import (
	"io"

	"volur/topo/format"
	"volur/topo/forward"
	"volur/topo/predict"
)

type (
	// Network is a topology with one version of its switches' state. It is safe for concurrent use.
	// Its methods are Predict, Paths, DisjointPaths, Steer, Stitch, Addrs, Hosts, Switches, Version and Warnings.
	Network = predict.Network
	// Header holds every field of a packet that can bear on its path.
	Header = forward.Header
	// Labels is a stack of MPLS labels, from the top to the first zero.
	Labels = forward.Labels
	// Proto is an IP protocol number.
	Proto = forward.Proto
	// Path is the switches between two hosts.
	Path = predict.Path
	// Hop is a switch on a path, with the address that traceroute shows for it.
	Hop = predict.Hop
	// Goal says where Steer should put a flow.
	Goal = predict.Goal
	// Steering is the headers of both directions of a steered flow.
	Steering = predict.Steering
)

// The protocols whose ports switches hash.
const (
	TCP = forward.TCP
	UDP = forward.UDP
)

var (
	// ErrNoRoute is the cause when a switch would drop the packet.
	ErrNoRoute = predict.ErrNoRoute
	// ErrUnpredictable is the cause when a switch on the way does not choose by the header, as under CONGA.
	ErrUnpredictable = predict.ErrUnpredictable
	// ErrUnreachable is the cause when routes allow a path and no usable port or label hashes onto it.
	ErrUnreachable = predict.ErrUnreachable
)

// Load returns the healthy network of a preset, such as "paper" or "fattree:4", or of a file in any format that Volur reads.
func Load(presetOrFile string) (*Network, error) {
	t, err := format.Load(presetOrFile)
	if err != nil {
		return nil, err
	}
	return predict.Healthy(t), nil
}

// Read returns the healthy network of the topology file in r. Errors call it name.
func Read(name string, r io.Reader) (*Network, error) {
	t, err := format.Read(name, r)
	if err != nil {
		return nil, err
	}
	return predict.Healthy(t), nil
}
