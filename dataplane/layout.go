package dataplane

import (
	"math/bits"

	"volur/bpf"
	"volur/dataplane/packet"
	"volur/dataplane/xsk"
	"volur/topo/graph"
)

const (
	// A few sockets all share one region, and so copy nothing. Many share in small groups.
	fewSockets, socketsPerRegion = 8, 4
	// ringBudget is how many chunks all RX rings of a plane have, unless that leaves each too few.
	ringBudget                = 1 << 16
	smallestRing, largestRing = 256, 4096
	txRing                    = 512
	// A plane with few sockets keeps its queues in their UMEM, so that a NIC stays zero-copy.
	spareBudget            = 1 << 13
	smallestSpare          = 2 * batchSize * mostChunks
	overflowChunks         = 1 << 17
	smallChunk, largeChunk = 2048, 4096
)

// NeedsMultiBuffer reports whether the topology has frames that span chunks.
func NeedsMultiBuffer(t *graph.Topology) bool { return t.LargestMTU() > bpf.LargestPlainMTU }

// A memoryLayout is how one worker's memory is cut up.
type memoryLayout struct {
	chunkSize   int
	regionSizes []int // in chunks
	group       int   // sockets to a region
	reserve     int
	options     xsk.Options
}

func (l memoryLayout) regionOf(socket int) int { return 1 + socket/l.group }

func planMemory(config Config, worker int) memoryLayout {
	all, own := 0, 0
	for _, device := range config.devices() {
		all += device.Queues()
		own += (device.Queues() - worker + config.Workers - 1) / config.Workers
	}
	largest := config.Topology.LargestMTU()
	if len(config.Tunnels) > 0 {
		largest += packet.TunnelOverhead(true)
	}
	layout := memoryLayout{chunkSize: smallChunk, regionSizes: []int{overflowChunks}}
	if xsk.Headroom+bpf.StampLen+packet.EthernetLen+largest > smallChunk {
		layout.chunkSize = largeChunk
	}
	ring := min(largestRing, max(smallestRing, 1<<bits.Len(uint(ringBudget/all))/2))
	layout.options = xsk.Options{RXSize: ring, TXSize: txRing, MultiBuffer: NeedsMultiBuffer(config.Topology), BusyPoll: config.BusyPoll}
	layout.group = socketsPerRegion
	if own <= fewSockets {
		layout.group = own
	}
	spare := max(smallestSpare, spareBudget/((own+layout.group-1)/layout.group)&^63)
	layout.reserve = min(spare/2, 2*txRing)
	for ; own > 0; own -= layout.group {
		layout.regionSizes = append(layout.regionSizes, min(own, layout.group)*ring+spare)
	}
	return layout
}
