package localize

import "slices"

// A hostPair is a sending and a receiving host.
type hostPair struct{ src, dst nodeID }

func (p hostPair) reversed() hostPair { return hostPair{src: p.dst, dst: p.src} }

// A scope says which of the packets that cross a component a fault hits. The zero scope has them all.
type scope struct {
	sparesTCP, sparesProbes bool
	sparesIPv4, sparesIPv6  bool
	// The fault hits probes of minBytes to maxBytes. Zero sets no limit. The sizes of TCP's packets are not known.
	minBytes, maxBytes uint16
	// pairs lists the only pairs of hosts whose packets are hit, unless it is empty.
	pairs []hostPair
}

// A fault that spares some packets is less likely than one that hits all, by these penalties in nats.
const (
	sparesProbesPenalty = 12
	// TCP's counts show no loss for as long as it waits to retransmit, so they must be clean for long.
	sparesTCPPenalty = 45
	familyPenalty    = 10
	sizePenalty      = 8
	// A fault on some pairs of hosts pays somePairsPenalty once, and pairPenalty for each pair.
	somePairsPenalty = 6
	pairPenalty      = 7
)

func (s *scope) penalty() (penalty float64) {
	addIf := func(applies bool, nats float64) {
		if applies {
			penalty += nats
		}
	}
	addIf(s.sparesProbes, sparesProbesPenalty)
	addIf(s.sparesTCP, sparesTCPPenalty)
	addIf(s.sparesIPv4 || s.sparesIPv6, familyPenalty)
	addIf(s.limitsSizes(), sizePenalty)
	addIf(len(s.pairs) > 0, somePairsPenalty+pairPenalty*float64(len(s.pairs)))
	return penalty
}

func (s *scope) isSelective() bool {
	return s.sparesTCP || s.sparesProbes || s.sparesIPv4 || s.sparesIPv6 || s.limitsSizes() || len(s.pairs) > 0
}

func (s *scope) limitsSizes() bool { return s.minBytes > 0 || s.maxBytes > 0 }

// includes reports whether the fault hits the packets of an observation.
func (s *scope) includes(r *residual) bool {
	return s.includesAnySize(r) && s.includesSize(r)
}

// includesAnySize is includes, but takes no account of the size of probes.
func (s *scope) includesAnySize(r *residual) bool {
	isSpared := s.sparesProbes
	if r.isTCP {
		isSpared = s.sparesTCP
	}
	return !isSpared && s.includesFlow(r.pair, r.ipv6)
}

func (s *scope) includesSize(r *residual) bool {
	return r.isTCP || r.probeBytes >= s.minBytes && (s.maxBytes == 0 || r.probeBytes <= s.maxBytes)
}

// includesFlow reports whether the fault hits any packets from one host to another in a family.
func (s *scope) includesFlow(pair hostPair, ipv6 bool) bool {
	if ipv6 && s.sparesIPv6 || !ipv6 && s.sparesIPv4 {
		return false
	}
	return len(s.pairs) == 0 || slices.Contains(s.pairs, pair)
}
