package service

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"net"
	"net/netip"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"volur/service/keys"
	"volur/service/protocol"
)

const sessionLife = time.Minute // without a checkpoint

// A session is one hostd's subscription.
type session struct {
	id       uint64
	hosts    string // with commas between
	address  *net.UDPAddr
	sealer   *protocol.Sealer
	unacked  map[uint64]time.Time // by version: when it was sent
	lastSeen time.Time
}

func randomID() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return binary.BigEndian.Uint64(b[:]) | 1
}

func (s *service) endSession(old *session) {
	if old != nil {
		delete(s.sessions, old.id)
		delete(s.sessionOf, old.hosts)
	}
}

func (s *service) endSilentSessions() {
	oldest := time.Now().Add(-sessionLife)
	for _, session := range s.sessions {
		if session.lastSeen.Before(oldest) {
			s.endSession(session)
		}
	}
}

// Subscribe begins a session, in place of any for the same hosts.
func (s *service) Subscribe(ctx context.Context, request *protocol.Subscription) (*protocol.Session, error) {
	if err := cmp.Or(keys.Authorise(ctx, keys.Host, request.GetHosts()...), s.checkCurrent()); err != nil {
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
	granted := &protocol.Session{Id: randomID(), Key: make([]byte, protocol.KeyLen), UpdateBoundNs: int64(2 * s.config.UpdateTimeout), CheckpointIntervalNs: int64(s.config.CheckpointInterval)}
	if !bytes.Equal(request.GetTopologyDigest(), s.topologyDigest) {
		granted.Topology = s.topology
	}
	_, _ = rand.Read(granted.Key)
	sealer, err := protocol.NewSealer(granted, protocol.FromService)
	err = cmp.Or(err, s.list(ctx, request.GetHosts(), reachableAt(request.GetPeerAddress(), from)))
	if err != nil {
		return nil, err
	}
	begun := &session{
		id: granted.GetId(), hosts: strings.Join(request.GetHosts(), ","), address: &net.UDPAddr{IP: from.IP, Port: int(request.GetUpdatePort()), Zone: from.Zone},
		sealer: sealer, unacked: map[uint64]time.Time{}, lastSeen: time.Now(),
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.endSession(s.sessionOf[begun.hosts])
	s.sessions[begun.id] = begun
	s.sessionOf[begun.hosts] = begun
	return granted, nil
}

// list puts hosts in the directory. A replica's follows etcd.
func (s *service) list(ctx context.Context, hosts []string, address string) (err error) {
	for i := 0; i < len(hosts) && err == nil; i++ {
		s.mutex.Lock()
		isNews := s.directory.addresses[hosts[i]] != address
		if s.replica == nil {
			s.directory.set(hosts[i], address)
		}
		s.mutex.Unlock()
		if isNews && s.replica != nil {
			err = s.replica.Cluster.SetHost(ctx, hosts[i], address)
		}
	}
	return err
}

// reachableAt puts the caller's address in place of one that stands for all of its own.
func reachableAt(listening string, caller *net.TCPAddr) string {
	address, err := netip.ParseAddrPort(listening)
	if err != nil || !address.Addr().IsUnspecified() {
		return listening
	}
	return netip.AddrPortFrom(caller.AddrPort().Addr().Unmap(), address.Port()).String()
}

// Checkpoint takes a hostd's counts and tells it what it has missed, and what is suspected.
func (s *service) Checkpoint(ctx context.Context, report *protocol.Report) (*protocol.Verdict, error) {
	var sources []string
	for _, count := range report.GetCounts() {
		sources = append(sources, count.GetSrc())
	}
	if err := cmp.Or(keys.Authorise(ctx, keys.Host, sources...), s.checkCurrent()); err != nil {
		return nil, err
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	session := s.sessions[report.GetSession()]
	if session == nil {
		return nil, status.Error(codes.NotFound, "the session is not known: subscribe again")
	}
	session.lastSeen = time.Now()
	verdict := &protocol.Verdict{Version: s.version}
	s.judge(report, verdict)
	if verdict.GetSuspectsSerial() == report.GetSuspectsSerial() {
		verdict.Suspects = nil
	}
	for version, sent := range session.unacked {
		if time.Since(sent) > s.config.UpdateTimeout {
			verdict.Missed = append(verdict.Missed, version)
			delete(session.unacked, version)
			s.counters.Missed++
		}
	}
	verdict.Directory, verdict.DirectorySerial = s.directory.since(report.GetDirectorySerial())
	return verdict, nil
}

// judge takes counts, and puts the suspects in a verdict.
func (s *service) judge(report *protocol.Report, verdict *protocol.Verdict) {
	if s.replica != nil && s.replica.passOn(report.GetCounts(), verdict) {
		return
	}
	s.finder.take(s.counts.addReport(time.Now(), report.GetCounts()))
	verdict.Suspects, verdict.SuspectsSerial = s.finder.notice()
}
