package switchd

import (
	"slices"
	"time"

	"volur/internal/input"
	"volur/switchd/control"
	"volur/topo/graph"
)

// A sampler answers requests for samples. Each sample starts the dataplane's peak of a queue anew, so the sampler
// remembers recent peaks. Any number of clients can then sample one direction, each at its own pace.
type sampler struct {
	accounting *accounting
	// peaks is indexed by graph.Direction.Index, and guarded by the mutex of accounting.
	peaks []recentPeaks
}

func newSampler(a *accounting) *sampler {
	return &sampler{accounting: a, peaks: make([]recentPeaks, 2*len(a.config.Topology.Links))}
}

func (s *sampler) sample(request control.SampleRequest) (control.Samples, error) {
	directions := make([]graph.Direction, len(request.Directions))
	isTaken := make([]bool, len(s.peaks))
	for i, index := range request.Directions {
		if index < 0 || index >= len(isTaken) || isTaken[index] {
			return control.Samples{}, input.Errorf("cannot sample the link direction %d: "+
				"give numbers from 0 to %d, each once", index, len(isTaken)-1)
		}
		isTaken[index] = true
		directions[i] = graph.DirectionAt(index)
	}

	a := s.accounting
	a.mutex.Lock()
	defer a.mutex.Unlock()
	samples, at := a.plane.Sample(directions)
	answer := control.Samples{Epoch: a.lastReset.UnixNano(), At: at, Links: make([]control.LinkSample, len(samples))}
	for i, sample := range samples {
		peaks := &s.peaks[request.Directions[i]]
		peaks.add(at, sample.QueuePeak)
		answer.Links[i] = control.LinkSample(sample)
		answer.Links[i].QueuePeak = peaks.since(request.Since)
	}
	return answer, nil
}

// maxRecentPeaks is more than the samples that the fastest client takes between two of the slowest.
const maxRecentPeaks = 128

// recentPeaks has the peaks that no later one has reached, so the oldest is the highest.
type recentPeaks []peak

// A peak is the longest queue in the interval that ends at a time.
type peak struct {
	at    time.Duration
	bytes uint64
}

func (r *recentPeaks) add(at time.Duration, bytes uint64) {
	peaks := slices.DeleteFunc(*r, func(p peak) bool { return p.bytes <= bytes })
	if len(peaks) == maxRecentPeaks {
		peaks = slices.Delete(peaks, 0, 1)
	}
	peaks = append(peaks, peak{at, bytes})
	*r = peaks
}

// since returns the highest peak after a time.
func (r *recentPeaks) since(at time.Duration) uint64 {
	for _, p := range *r {
		if p.at > at {
			return p.bytes
		}
	}
	return 0
}
