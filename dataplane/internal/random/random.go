// Package random has the seeded draws that links, faults and flowlets need.
package random

import (
	"math/bits"
	"math/rand/v2"
)

// A Source is a seeded stream of numbers. Unlike rand.Rand it can be held by value, and calls no interface.
type Source struct {
	rand.PCG
}

// SeedStream starts the stream that a seed gives one place in one worker. The numbers are scrambled first, since
// streams whose seeds are close begin alike.
func (s *Source) SeedStream(seed uint64, worker, place int) {
	seeds := rand.NewPCG(seed, uint64(worker)<<32|uint64(place))
	s.Seed(seeds.Uint64(), seeds.Uint64())
}

// Uniform draws a number from [0, 1).
func (s *Source) Uniform() float64 { return float64(s.Uint64()>>11) / (1 << 53) }

// SetBit draws the position of one of the bits that are set in a word. At least one must be.
func (s *Source) SetBit(set uint64) int {
	skipped, _ := bits.Mul64(s.Uint64(), uint64(bits.OnesCount64(set)))
	for range skipped {
		set &= set - 1
	}
	return bits.TrailingZeros64(set)
}
