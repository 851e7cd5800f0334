// Package topo loads Volur topologies, tells the path of any packet in them, and finds the source
// port or flow label that puts a flow on a chosen path. It needs no root and no running lab.
//
// Begin with [Load], and then call [Network.Predict], [Network.Paths] or [Network.Steer].
// Programs that use this package keep working in later releases. Structs may gain fields, so name the fields in
// your struct literals.
//
// # Using Volur from your own module
//
// The module's path is "volur", which go get cannot download. Point your module at a checkout of Volur:
//
//	go mod edit -require=volur@v0.0.0 -replace=volur=/path/to/volur
//	go mod tidy
//
// Run these in your module's folder, once a file there imports the package.
package topo

import (
	"io"

	"volur/topo/format"
	"volur/topo/predict"
)

// Load returns the network of a preset, such as "paper" or "fattree:4", or of a file in any format that Volur reads.
// All of the network's links are up.
func Load(presetOrFile string) (*Network, error) {
	topology, err := format.Load(presetOrFile)
	if err != nil {
		return nil, err
	}
	return (*Network)(predict.Healthy(topology)), nil
}

// Read is like [Load], for the topology file in r. Error messages use name as the file's name.
func Read(name string, r io.Reader) (*Network, error) {
	topology, err := format.Read(name, r)
	if err != nil {
		return nil, err
	}
	return (*Network)(predict.Healthy(topology)), nil
}
