package underlay

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"volur/dataplane/packet"
	"volur/topo/graph"
)

// Survey finds the MTU that links in tunnels from other machines can have, by the largest of their probes that comes.
type Survey struct {
	socket    *Socket
	listening sync.WaitGroup
	mutex     sync.Mutex
	largest   map[netip.Addr]int
}

// BeginSurvey listens. All machines do that before any probes.
func BeginSurvey(encapsulation Encapsulation, key uint32) (*Survey, error) {
	socket, err := Listen(encapsulation, key)
	if err != nil {
		return nil, err
	}
	s := &Survey{socket: socket, largest: map[netip.Addr]int{}}
	s.listening.Go(func() {
		socket.Receive(func(from netip.Addr, message []byte, hasOurKey bool) {
			s.mutex.Lock()
			if hasOurKey && len(message) > 0 && message[0] == sizeProbeKind {
				s.largest[from] = max(s.largest[from], len(message)-packet.EthernetLen)
			}
			s.mutex.Unlock()
		})
	})
	return s, nil
}

// triedMTUs returns the wanted one and lower ones, down to one so small that it only shows that anything passes.
func triedMTUs(wanted, overhead int) []int {
	const step, tiny = 20, 64
	tried := []int{tiny, graph.MinMTU, wanted}
	for _, underlayMTU := range []int{9001, 9000, 8950, 8896, 1600, 1550, 1500, 1492, 1476, 1460, 1450, 1442} {
		tried = append(tried, underlayMTU-overhead)
	}
	for mtu := graph.MinMTU + step; mtu < 1500; mtu += step {
		tried = append(tried, mtu)
	}
	return tried
}

// Probe sends to some machines as if for frames of links with an MTU of up to wanted, a few times over.
func (s *Survey) Probe(ctx context.Context, peers []netip.Addr, wanted int) {
	const rounds, pause = 3, 50 * time.Millisecond
	for round := 0; round < rounds && ctx.Err() == nil; round++ {
		for _, mtu := range triedMTUs(wanted, s.socket.encapsulation.Overhead()) {
			message := make([]byte, packet.EthernetLen+mtu)
			message[0] = sizeProbeKind
			for i := 0; i < len(peers) && mtu <= wanted; i++ {
				_ = s.socket.Send(peers[i], message) // one that is too large for our own interface is one more that does not come
			}
		}
		time.Sleep(pause)
	}
}

// End returns the MTU from each machine that was heard at all.
func (s *Survey) End() map[netip.Addr]int {
	_ = s.socket.Close() // nothing more is sent
	s.listening.Wait()
	return s.largest
}
