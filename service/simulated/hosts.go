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

const (
	// hostsPerSocket is how many hosts share a UDP socket. Sharing keeps ten thousand hosts within a usual limit on
	// open files.
	hostsPerSocket = 10
	// maxStarting is how many hosts may be subscribing at the same time.
	maxStarting = 50
)

// Hosts simulates every host of a topology, and puts the same load on a service as real hosts that have started up.
// Each has its own TLS connection and session. It makes checkpoints, decrypts and acknowledges updates, and pulls the
// updates that it misses. It does not apply them, because a copy of the state for each host would not fit in memory.
type Hosts struct {
	// OnVersion is called each time that one of the hosts reaches a new version.
	OnVersion func(version uint64)

	topologyDigest [sha256.Size]byte
	// bySession maps a session's ID to its *host.
	bySession sync.Map
	// subscribed counts the hosts that have made their first checkpoint.
	subscribed atomic.Int64
}

// A host is one simulated host.
type host struct {
	all  *Hosts
	name string
	// port is the UDP port that the host's updates are sent to.
	port int
	// behind is signalled when an update shows that an earlier one was missed.
	behind chan struct{}

	// mutex guards the remaining fields.
	mutex   sync.Mutex
	sealer  *protocol.Sealer
	version uint64
}

// Start starts the hosts, and returns once each has made its first checkpoint. They run until ctx ends, and their
// goroutines are added to running. The addresses in services are those of the service's replicas.
func (hs *Hosts) Start(
	ctx context.Context, running *sync.WaitGroup, t *graph.Topology, services []string, identity *keys.Identity,
) error {
	hs.topologyDigest = sha256.Sum256(format.YAML(t))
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

		// A host that fails never counts as subscribed, so Start then waits until ctx ends.
		h := &host{all: hs, name: t.Hosts[i].Name, port: port, behind: make(chan struct{}, 1)}
		addresses := client.Addresses{Service: services}
		running.Go(func() { _ = client.KeepConnected(ctx, addresses, identity, h.runSession) })
		hs.awaitSubscribed(ctx, i-maxStarting)
	}
	hs.awaitSubscribed(ctx, len(t.Hosts))
	return ctx.Err()
}

func (hs *Hosts) awaitSubscribed(ctx context.Context, count int) {
	for hs.subscribed.Load() < int64(count) && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
}

// runSession subscribes, and then makes checkpoints until one fails.
func (h *host) runSession(ctx context.Context, service protocol.StateClient) error {
	session, err := service.Subscribe(ctx, &protocol.Subscription{
		Hosts:          []string{h.name},
		UpdatePort:     uint32(h.port),
		TopologyDigest: h.all.topologyDigest[:],
	})
	if err != nil {
		return err
	}
	h.mutex.Lock()
	h.sealer, err = protocol.NewSealer(session, protocol.FromHost)
	h.mutex.Unlock()
	h.all.bySession.Store(session.GetId(), h)

	report := &protocol.Report{Session: session.GetId()}
	interval := time.Duration(session.GetCheckpointIntervalNs())
	wait := rand.N(interval) // A random first wait spreads the hosts' checkpoints over the interval.
	for err == nil {
		err = h.checkpoint(ctx, service, report)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(wait):
		case <-h.behind:
		}
		wait = interval
	}
	return err
}

// checkpoint makes one checkpoint, and pulls any updates that the host has missed. At its first checkpoint a host
// adopts the service's version without pulling the state.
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

// decodeVersions decodes only the version numbers of an update, which are the varint fields at its start. It skips the
// changes, which each real host would decode on a core of its own.
func decodeVersions(encoded []byte) *protocol.Update {
	end := 0
	for {
		_, kind, size := protowire.ConsumeField(encoded[end:])
		if size <= 0 || kind != protowire.VarintType {
			break
		}
		end += size
	}
	update := new(protocol.Update)
	_ = proto.Unmarshal(encoded[:end], update) // After an error the update follows no version, so the host pulls.
	return update
}

// advance moves the host to an update's version if the update follows the host's own, and reports whether it does.
func (h *host) advance(update *protocol.Update) (follows bool) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	follows = update.GetPrevious() == h.version
	if follows {
		h.version = update.GetVersion()
		h.all.OnVersion(h.version)
	}
	return follows
}

// readUpdates handles the updates of the hosts that share a socket, until the socket is closed.
func (hs *Hosts) readUpdates(socket *net.UDPConn) {
	datagram := make([]byte, 1<<15)
	for {
		size, from, err := socket.ReadFromUDPAddrPort(datagram)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		found, _ := hs.bySession.Load(protocol.SessionOf(datagram[:size]))
		h, isKnown := found.(*host)
		if !isKnown {
			continue
		}

		h.mutex.Lock()
		sealer := h.sealer
		h.mutex.Unlock()

		// A message without fields keeps the whole body undecoded, as unknown fields.
		var undecoded emptypb.Empty
		if sealer.Open(datagram[:size], &undecoded) != nil {
			continue
		}
		update := decodeVersions(undecoded.ProtoReflect().GetUnknown())
		if !h.advance(update) {
			client.Signal(h.behind)
			continue
		}

		ack, _ := proto.Marshal(&protocol.Ack{Version: update.GetVersion()}) // This cannot fail.
		_, _ = socket.WriteToUDPAddrPort(sealer.Seal(ack), from)             // If this fails, the update is missed.
	}
}
