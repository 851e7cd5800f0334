package verify

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"

	"volur/internal/input"
	"volur/testbed/lab"
	"volur/topo/forward"
	"volur/topo/predict"
)

// Ports are drawn from below the ephemeral range, because the host programs never rewrite those.
const (
	minPort            = 1024
	firstEphemeralPort = 32768
)

// A testCase is a header to trace, and the answers that it should get. Its exported fields are sent to
// the machines of a distributed lab.
type testCase struct {
	Src    string // the host or further interface that sends it
	Header forward.Header
	// Expected has the address that should answer each TTL, starting from 1.
	Expected []netip.Addr
	// ExpectDrop is true if the packet should be dropped at the last of the expected hops.
	ExpectDrop bool

	// predictErr says why the predicted path ends early. It is nil for a whole path.
	predictErr error
}

// maxTTL returns how far to trace. A packet that should be dropped is traced one hop further, to see that it was.
func (c testCase) maxTTL() int {
	if c.ExpectDrop {
		return len(c.Expected) + 1
	}
	return len(c.Expected)
}

// drawCases draws count headers between the lab's own hosts, and predicts the path of each.
// Each link of a host takes part like a host of its own.
func drawCases(
	ctx context.Context, l *lab.Lab, network *predict.Network, count int, random *rand.Rand,
) ([]testCase, error) {
	hosts := slices.DeleteFunc(l.Interfaces(), func(i lab.Interface) bool { return i.External })
	if !slices.ContainsFunc(hosts, func(i lab.Interface) bool { return i.HostName != hosts[0].HostName }) {
		return nil, input.Errorf("the lab runs fewer than two hosts, so there is no path to trace")
	}
	labelling, err := l.Hostd.Labelling(ctx)
	if err != nil {
		return nil, err
	}

	// In each round every host sends one header. Over a cycle of rounds, it sends to every other host once.
	roundsPerCycle := len(hosts) - 1
	offsets := random.Perm(roundsPerCycle)
	var cases []testCase
	for i := range count {
		src := i % len(hosts)
		round := i / len(hosts)
		dst := (src + 1 + offsets[(round+src)%roundsPerCycle]) % len(hosts)
		for hosts[dst].HostName == hosts[src].HostName {
			dst = (dst + 1) % len(hosts) // A packet to the sender's other link would never leave it.
		}

		// From cycle to cycle, a pair of hosts alternates between TCP and UDP. Only UDP shows that a packet arrives.
		h := forward.Header{Src: hosts[src].IP, Dst: hosts[dst].IP, Proto: forward.UDP}
		if cycle := round / roundsPerCycle; (src+round%roundsPerCycle+cycle)%2 == 1 {
			h.Proto = forward.TCP
		}
		h.SrcPort = drawPort(random)
		h.DstPort = drawPort(random)

		path, predictErr := network.Predict(labelling.Apply(h))
		cases = append(cases, newCase(hosts[src].Name, h, path, predictErr))
	}
	return cases, nil
}

func drawPort(random *rand.Rand) uint16 {
	return uint16(minPort + random.IntN(firstEphemeralPort-minPort))
}

// newCase works out the answers that a header should get from its predicted path.
func newCase(src string, h forward.Header, path predict.Path, predictErr error) testCase {
	c := testCase{Src: src, Header: h, predictErr: predictErr}
	for _, hop := range path {
		if hop.IP.IsValid() { // a switch that only bridges the packet does not answer
			c.Expected = append(c.Expected, hop.IP)
		}
	}

	// Within a rack only the destination can answer, and it answers only UDP.
	isWithinRack := len(c.Expected) == 0
	if predictErr == nil && (isWithinRack || h.Proto == forward.UDP) {
		c.Header.Proto = forward.UDP
		c.Expected = append(c.Expected, h.Dst)
	}

	c.ExpectDrop = errors.Is(predictErr, predict.ErrNoRoute) && len(c.Expected) > 0 && !endsInLoop(path)
	return c
}

// endsInLoop reports whether the last switch of a path also comes earlier in it.
func endsInLoop(path predict.Path) bool {
	last := len(path) - 1
	return slices.ContainsFunc(path[:last], func(hop predict.Hop) bool { return hop.Switch == path[last].Switch })
}
