// Package forward defines the forwarding decision: the next hop as a pure function of a header and a switch's state.
// The dataplane and the predictor both call it, so they cannot disagree.
//
// A State describes a switch, and Compile turns it into a Table. A Table finds the longest prefix for a Key, which
// gives the Entry of a group of next hops. If the Entry has several ports, the hash of the Key picks one.
//
// This package is not part of Volur's public API, and may change in any release.
package forward
