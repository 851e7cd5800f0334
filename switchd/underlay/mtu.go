package underlay

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"volur/dataplane/packet"
	"volur/topo/graph"
)

// MTUDiscovery finds the largest MTU that a tunnelled link from each other machine can have. Every machine sends
// probes of many sizes, and notes the largest probe that arrives from each of the others.
type MTUDiscovery struct {
	socket    *Socket
	listening sync.WaitGroup

	mutex sync.Mutex
	// mtuFrom has the MTU of the largest probe so far, by its sender.
	mtuFrom map[netip.Addr]int
}

// StartMTUDiscovery starts to listen for probes. All machines must listen before any of them calls Probe.
func StartMTUDiscovery(encapsulation Encapsulation, key uint32) (*MTUDiscovery, error) {
	socket, err := Listen(encapsulation, key)
	if err != nil {
		return nil, err
	}
	d := &MTUDiscovery{socket: socket, mtuFrom: map[netip.Addr]int{}}
	d.listening.Go(func() { socket.Receive(d.handleMessage) })
	return d, nil
}

func (d *MTUDiscovery) handleMessage(from netip.Addr, message []byte, hasOurKey bool) {
	if !hasOurKey || len(message) == 0 || message[0] != mtuProbeKind {
		return
	}
	d.mutex.Lock()
	defer d.mutex.Unlock()
	d.mtuFrom[from] = max(d.mtuFrom[from], len(message)-packet.EthernetLen)
}

// commonUnderlayMTUs are MTUs that real networks often have.
var commonUnderlayMTUs = []int{9001, 9000, 8950, 8896, 1600, 1550, 1500, 1492, 1476, 1460, 1450, 1442}

// candidateMTUs returns the link MTUs to probe for, none of them above the wanted one.
func candidateMTUs(wanted, overhead int) []int {
	const (
		step = 20
		// tiny is too small for a link. Its probe shows only whether anything passes at all.
		tiny = 64
	)
	candidates := []int{tiny, graph.MinMTU, wanted}
	for _, underlayMTU := range commonUnderlayMTUs {
		candidates = append(candidates, underlayMTU-overhead)
	}
	for mtu := graph.MinMTU + step; mtu < 1500; mtu += step {
		candidates = append(candidates, mtu)
	}
	return slices.DeleteFunc(candidates, func(mtu int) bool { return mtu > wanted })
}

// Probe sends probes to other machines, a few times over. Each probe is as large as a full frame on a link with one
// of the candidate MTUs, up to wantedMTU.
func (d *MTUDiscovery) Probe(ctx context.Context, peers []netip.Addr, wantedMTU int) {
	const (
		rounds = 3
		pause  = 50 * time.Millisecond
	)
	for round := 0; round < rounds && ctx.Err() == nil; round++ {
		for _, mtu := range candidateMTUs(wantedMTU, d.socket.encapsulation.Overhead()) {
			message := make([]byte, packet.EthernetLen+mtu)
			message[0] = mtuProbeKind
			for _, peer := range peers {
				// A probe that is too large for our own interface is just one more that does not arrive.
				_ = d.socket.Send(peer, message)
			}
		}
		time.Sleep(pause)
	}
}

// End stops listening, and returns the MTU from each machine from which any probe has arrived.
func (d *MTUDiscovery) End() map[netip.Addr]int {
	_ = d.socket.Close() // Nothing more is sent, so an error does not matter.
	d.listening.Wait()
	return d.mtuFrom
}
