package service

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"volur/internal/service/keys"
	"volur/internal/service/wire"
	"volur/internal/topo/forward"
)

const (
	// Above largestUpdate a datagram would be too many fragments, and hosts are told to pull.
	largestUpdate = 16 << 10
	sessionLife   = time.Minute // without a checkpoint
)

// A session is one hostd's subscription.
type session struct {
	hosts    []string
	address  *net.UDPAddr
	sealer   *wire.Sealer
	unacked  map[uint64]time.Time // by version: when it was sent
	lastSeen time.Time
}

func randomID() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return binary.BigEndian.Uint64(b[:]) | 1
}

// publish numbers the states and sends their changes, once. Every host predicts paths to and from
// every other, so each is affected.
func (s *service) publish(states []*forward.State) error {
	if s.version != 0 && s.config.NoDissemination {
		s.states = states
		return nil
	}
	version, err := s.versions.next()
	if err != nil {
		return err
	}
	update := &wire.Update{Version: version}
	if s.version == 0 {
		close(s.complete)
	} else if update.Previous, update.Changes = s.version, wire.Changes(s.states, states); proto.Size(update) > largestUpdate {
		update.Previous, update.Changes = 0, nil
	}
	s.version, s.states, s.published = version, states, states
	s.counters.Updates++
	body, err := proto.Marshal(update)
	for id, session := range s.sessions {
		if time.Since(session.lastSeen) > sessionLife {
			delete(s.sessions, id)
			continue
		}
		session.unacked[version] = time.Now()
		_, _ = s.updates.WriteTo(session.sealer.Seal(body), session.address) // a failure is one more way to miss it
	}
	return err
}

func (s *service) readAcks() error {
	for datagram := make([]byte, 256); ; {
		size, _, err := s.updates.ReadFrom(datagram)
		if errors.Is(err, net.ErrClosed) {
			return nil
		}
		s.takeAck(datagram[:size])
	}
}

func (s *service) takeAck(datagram []byte) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	var ack wire.Ack
	session := s.sessions[wire.SessionOf(datagram)]
	if session == nil || session.sealer.Open(datagram, &ack) != nil {
		s.counters.RejectedDatagrams++
	} else if time.Since(session.unacked[ack.GetVersion()]) <= s.config.UpdateTimeout {
		delete(session.unacked, ack.GetVersion())
	}
}

// Subscribe begins a session, in place of any for the same hosts.
func (s *service) Subscribe(ctx context.Context, request *wire.Subscription) (*wire.Session, error) {
	if err := keys.Authorise(ctx, keys.Host, request.GetHosts()...); err != nil {
		return nil, err
	}
	for _, host := range request.GetHosts() {
		if _, err := s.config.Topology.Host(host); err != nil {
			return nil, status.Error(codes.InvalidArgument, err.Error())
		}
	}
	caller, _ := peer.FromContext(ctx)
	from, _ := caller.Addr.(*net.TCPAddr)
	// A change takes about as long to reach the service as to leave it.
	granted := &wire.Session{Id: randomID(), Key: make([]byte, wire.KeyLen), UpdateBoundNs: int64(2 * s.config.UpdateTimeout), Topology: s.topology}
	_, _ = rand.Read(granted.Key)
	sealer, err := wire.NewSealer(granted, wire.FromService)
	if err != nil {
		return nil, err
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	maps.DeleteFunc(s.sessions, func(_ uint64, old *session) bool { return slices.Equal(old.hosts, request.GetHosts()) })
	s.sessions[granted.GetId()] = &session{
		hosts: request.GetHosts(), address: &net.UDPAddr{IP: from.IP, Port: int(request.GetUpdatePort()), Zone: from.Zone},
		sealer: sealer, unacked: map[uint64]time.Time{}, lastSeen: time.Now(),
	}
	for _, host := range request.GetHosts() {
		s.directory[host] = reachableAt(request.GetPeerAddress(), from)
	}
	s.directorySerial++
	return granted, nil
}

// reachableAt puts the caller's address in place of one that stands for all of its own.
func reachableAt(listening string, caller *net.TCPAddr) string {
	address, err := netip.ParseAddrPort(listening)
	if err != nil || !address.Addr().IsUnspecified() {
		return listening
	}
	return netip.AddrPortFrom(caller.AddrPort().Addr().Unmap(), address.Port()).String()
}

// Pull returns the state of all switches, once each has been heard from.
func (s *service) Pull(ctx context.Context, _ *wire.PullRequest) (*wire.Snapshot, error) {
	if err := keys.Authorise(ctx, keys.Host); err != nil {
		return nil, err
	}
	select {
	case <-s.complete:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	s.mutex.Lock()
	version, states := s.version, s.published
	s.mutex.Unlock()
	return &wire.Snapshot{Version: version, Switches: wire.Changes(nil, states)}, nil
}

// Checkpoint takes a hostd's counts and tells it what it has missed, and what is suspected.
func (s *service) Checkpoint(ctx context.Context, report *wire.Report) (*wire.Verdict, error) {
	var sources []string
	for _, count := range report.GetCounts() {
		sources = append(sources, count.GetSrc())
	}
	if err := keys.Authorise(ctx, keys.Host, sources...); err != nil {
		return nil, err
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	session := s.sessions[report.GetSession()]
	if session == nil {
		return nil, status.Error(codes.NotFound, "the session is not known: subscribe again")
	}
	session.lastSeen = time.Now()
	s.finder.take(s.counts.addReport(session.lastSeen, report.GetCounts()))
	verdict := &wire.Verdict{Version: s.version, DirectorySerial: s.directorySerial}
	if verdict.Suspects, verdict.SuspectsSerial = s.finder.notice(); verdict.GetSuspectsSerial() == report.GetSuspectsSerial() {
		verdict.Suspects = nil
	}
	for version, sent := range session.unacked {
		if time.Since(sent) > s.config.UpdateTimeout {
			verdict.Missed = append(verdict.Missed, version)
			delete(session.unacked, version)
			s.counters.Missed++
		}
	}
	if report.GetDirectorySerial() != s.directorySerial {
		verdict.Directory = maps.Clone(s.directory)
	}
	return verdict, nil
}
