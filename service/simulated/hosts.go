package simulated

import (
	"context"
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"volur/service/client"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/format"
	"volur/topo/graph"
)

// hostsPerSocket keeps ten thousand hosts within a usual limit on open files.
const hostsPerSocket = 10

// Hosts is all of a topology's, as a service sees them once they have started. Each has a TLS connection and a session,
// makes checkpoints, opens and acknowledges updates, and pulls what it misses. None applies them, as the states would not fit one machine.
type Hosts struct {
	// Heard is called with each version that a host comes to hold.
	Heard func(version uint64)

	digest     [sha256.Size]byte
	bySession  sync.Map
	subscribed atomic.Int64
}

type host struct {
	all    *Hosts
	name   string
	port   int
	behind chan struct{}

	mutex   sync.Mutex
	sealer  *protocol.Sealer
	version uint64
}

// Start returns once each has made its first checkpoint. They run until ctx ends, which running then waits for.
func (hs *Hosts) Start(ctx context.Context, running *sync.WaitGroup, t *graph.Topology, services []string, identity *keys.Identity) error {
	const atOnce = 50
	hs.digest = sha256.Sum256(format.YAML(t))
	await := func(count int) {
		for hs.subscribed.Load() < int64(count) && ctx.Err() == nil {
			time.Sleep(time.Millisecond)
		}
	}
	port := 0
	for i := range t.Hosts {
		if i%hostsPerSocket == 0 {
			socket, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
			if err != nil {
				return err
			}
			local, _ := socket.LocalAddr().(*net.UDPAddr)
			port = local.Port
			context.AfterFunc(ctx, func() { _ = socket.Close() })
			running.Go(func() { hs.readUpdates(socket) })
		}
		h := &host{all: hs, name: t.Hosts[i].Name, port: port, behind: make(chan struct{}, 1)}
		running.Go(func() { _ = client.Stay(ctx, services, identity, h.follow) }) // await shows a failure
		await(i - atOnce)
	}
	await(len(t.Hosts))
	return ctx.Err()
}

func (h *host) follow(ctx context.Context, service protocol.StateClient) error {
	session, err := service.Subscribe(ctx, &protocol.Subscription{Hosts: []string{h.name}, UpdatePort: uint32(h.port), TopologyDigest: h.all.digest[:]})
	if err != nil {
		return err
	}
	h.mutex.Lock()
	h.sealer, err = protocol.NewSealer(session, protocol.FromHost)
	h.mutex.Unlock()
	h.all.bySession.Store(session.GetId(), h)
	interval := time.Duration(session.GetCheckpointIntervalNs())
	for report, wait := (&protocol.Report{Session: session.GetId()}), rand.N(interval); err == nil; wait = interval {
		err = h.checkpoint(ctx, service, report)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(wait):
		case <-h.behind:
		}
	}
	return err
}

func (h *host) checkpoint(ctx context.Context, service protocol.StateClient, report *protocol.Report) error {
	verdict, err := service.Checkpoint(ctx, report)
	if err != nil {
		return err
	}
	report.DirectorySerial = verdict.GetDirectorySerial()
	report.SuspectsSerial = verdict.GetSuspectsSerial()
	h.mutex.Lock()
	held := h.version
	if held == 0 {
		h.version = verdict.GetVersion()
		h.all.subscribed.Add(1)
	}
	h.mutex.Unlock()
	if held == 0 || held >= verdict.GetVersion() {
		return nil
	}
	snapshot, err := service.Pull(ctx, &protocol.PullRequest{Since: held})
	for _, update := range snapshot.GetUpdates() {
		h.advance(update)
	}
	return err
}

// headOf decodes the versions of an update and not its changes, on which each real host would spend a core of its own.
func headOf(encoded []byte) *protocol.Update {
	head, update := 0, new(protocol.Update)
	for _, kind, size := protowire.ConsumeField(encoded); size > 0 && kind == protowire.VarintType; _, kind, size = protowire.ConsumeField(encoded[head:]) {
		head += size
	}
	_ = proto.Unmarshal(encoded[:head], update) // it then follows no version
	return update
}

func (h *host) advance(update *protocol.Update) (follows bool) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	follows = update.GetPrevious() == h.version
	if follows {
		h.version = update.GetVersion()
		h.all.Heard(h.version)
	}
	return follows
}

func (hs *Hosts) readUpdates(socket *net.UDPConn) {
	for datagram := make([]byte, 1<<15); ; {
		size, from, err := socket.ReadFromUDPAddrPort(datagram)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		found, _ := hs.bySession.Load(protocol.SessionOf(datagram[:size]))
		h, isKnown := found.(*host)
		if !isKnown {
			continue
		}
		var undecoded emptypb.Empty
		h.mutex.Lock()
		sealer := h.sealer
		h.mutex.Unlock()
		if sealer.Open(datagram[:size], &undecoded) != nil {
			continue
		}
		update := headOf(undecoded.ProtoReflect().GetUnknown())
		if !h.advance(update) {
			client.Signal(h.behind)
			continue
		}
		ack, _ := proto.Marshal(&protocol.Ack{Version: update.GetVersion()}) // cannot fail
		_, _ = socket.WriteToUDPAddrPort(sealer.Seal(ack), from)             // or it counts as missed
	}
}
