package verify

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"volur/testbed/internal/trace"
	"volur/testbed/lab"
	"volur/topo/graph"
)

const (
	// maxParallelHosts is how many hosts of one machine trace at the same time.
	maxParallelHosts = 64
	// A host gives up after maxUnanswered traces with a missing answer, because each of them takes seconds.
	maxUnanswered = 4
)

// A traceRequest goes to every machine of the lab. Each machine traces the cases that its own hosts send.
type traceRequest struct {
	Cases   []testCase
	Timeout time.Duration
}

// traceTimeout returns a time that is at least one round trip across the topology.
func traceTimeout(t *graph.Topology, scale int) time.Duration {
	var maxDelay time.Duration
	for i := range t.Links {
		maxDelay = max(maxDelay, t.Links[i].Shapes[0].Delay, t.Links[i].Shapes[1].Delay)
	}
	// No shortest path is longer than a path by way of the first switch, which has at most twice this many links.
	maxLinksToHost := 1 + int(slices.Max(t.Distances(0, nil)))
	return time.Second/2 + 4*maxDelay*time.Duration(scale*maxLinksToHost)
}

var traceOnEachMachine = lab.RegisterPartFunc("verify", traceFromLocalHosts)

// traceFromLocalHosts traces the cases that this machine's hosts send. It returns each trace under the
// index of its case.
func traceFromLocalHosts(ctx context.Context, l *lab.Lab, request traceRequest) (map[int][]netip.Addr, error) {
	indexesByHost := map[string][]int{}
	for i, c := range request.Cases {
		indexesByHost[c.Src] = append(indexesByHost[c.Src], i)
	}

	traces := make([][]netip.Addr, len(request.Cases))
	var group errgroup.Group
	group.SetLimit(maxParallelHosts)
	for _, host := range l.Interfaces() {
		if indexes := indexesByHost[host.Name]; l.IsHere(host.Host) && indexes != nil {
			group.Go(func() error { return traceFromHost(ctx, l, host, request, indexes, traces) })
		}
	}
	err := group.Wait()

	byIndex := map[int][]netip.Addr{}
	for i, hops := range traces {
		if hops != nil {
			byIndex[i] = hops
		}
	}
	return byIndex, err
}

// traceFromHost traces the cases at some indexes of the request, and stores each trace at the same index of traces.
func traceFromHost(
	ctx context.Context, l *lab.Lab, host lab.Interface, request traceRequest, indexes []int, traces [][]netip.Addr,
) error {
	var tracer *trace.Tracer
	err := l.Do(host.HostName, func() (err error) {
		tracer, err = trace.Open(host.IP)
		return err
	})
	if err != nil {
		return err
	}
	defer tracer.Close()
	tracer.Timeout = request.Timeout

	unanswered := 0
	for _, i := range indexes {
		if unanswered == maxUnanswered || ctx.Err() != nil {
			break
		}
		c := request.Cases[i]
		traces[i], err = tracer.Trace(c.Header, c.maxTTL())
		if err != nil {
			return errors.Join(err, ctx.Err())
		}
		if trace.HasUnanswered(traces[i]) {
			unanswered++
		}
	}
	return ctx.Err()
}
