// Package fleet handles the machines of a distributed lab: it reads their list, places a topology's nodes on them,
// and runs Volur on them over SSH.
//
// This package is not part of Volur's public API, and may change in any release.
package fleet
