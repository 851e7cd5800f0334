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

// sessionTimeout is how long a session lasts without a checkpoint.
const sessionTimeout = time.Minute

// A session is one hostd's subscription to updates.
type session struct {
	id uint64
	// hosts names the hostd's hosts, with commas between.
	hosts string
	// address is where updates are sent.
	address *net.UDPAddr
	sealer  *protocol.Sealer
	// unacked holds, by version, when each update was sent that has not been acknowledged.
	unacked map[uint64]time.Time
	// lastSeen is the time of the last checkpoint, or of the subscription if there has been none.
	lastSeen time.Time
}

// randomID returns a random number that is never zero.
func randomID() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // This never fails.
	return binary.BigEndian.Uint64(b[:]) | 1
}

// endSession forgets a session. The caller holds the mutex.
func (s *service) endSession(ended *session) {
	delete(s.sessionsByID, ended.id)
	delete(s.sessionsByHosts, ended.hosts)
}

// endExpiredSessions ends the sessions that have made no checkpoint within sessionTimeout. The caller holds the mutex.
func (s *service) endExpiredSessions() {
	oldest := time.Now().Add(-sessionTimeout)
	for _, session := range s.sessionsByID {
		if session.lastSeen.Before(oldest) {
			s.endSession(session)
		}
	}
}

// Subscribe begins a session. It replaces any earlier session for the same hosts.
func (s *service) Subscribe(ctx context.Context, request *protocol.Subscription) (*protocol.Session, error) {
	hosts := request.GetHosts()
	if err := cmp.Or(keys.Authorise(ctx, keys.Host, hosts...), s.checkCurrent()); err != nil {
		return nil, err
	}
	for _, host := range hosts {
		if _, err := s.config.Topology.Host(host); err != nil {
			return nil, status.Error(codes.InvalidArgument, err.Error())
		}
	}
	caller, _ := peer.FromContext(ctx)
	callerAddr, _ := caller.Addr.(*net.TCPAddr)

	reply := s.newSessionReply(request)
	sealer, err := protocol.NewSealer(reply, protocol.FromService)
	if err != nil {
		return nil, err
	}
	if err := s.addToDirectory(ctx, hosts, reachableAddress(request.GetPeerAddress(), callerAddr)); err != nil {
		return nil, err
	}

	s.addSession(&session{
		id:       reply.GetId(),
		hosts:    strings.Join(hosts, ","),
		address:  &net.UDPAddr{IP: callerAddr.IP, Port: int(request.GetUpdatePort()), Zone: callerAddr.Zone},
		sealer:   sealer,
		unacked:  map[uint64]time.Time{},
		lastSeen: time.Now(),
	})
	return reply, nil
}

// newSessionReply returns the answer to a subscription, with a new ID and key.
func (s *service) newSessionReply(request *protocol.Subscription) *protocol.Session {
	reply := &protocol.Session{
		Id:  randomID(),
		Key: make([]byte, protocol.KeyLen),
		// A change takes about as long from its switch to the service as from the service to a host.
		UpdateBoundNs:        int64(2 * s.config.UpdateTimeout),
		CheckpointIntervalNs: int64(s.config.CheckpointInterval),
	}
	_, _ = rand.Read(reply.Key) // This never fails.
	if !bytes.Equal(request.GetTopologyDigest(), s.topologyDigest) {
		reply.Topology = s.topologyYAML
	}
	return reply
}

func (s *service) addSession(added *session) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if old := s.sessionsByHosts[added.hosts]; old != nil {
		s.endSession(old)
	}
	s.sessionsByID[added.id] = added
	s.sessionsByHosts[added.hosts] = added
}

// addToDirectory records the address of some hosts' hostd. A replica writes it to etcd, and its own directory changes
// when it reads the address back.
func (s *service) addToDirectory(ctx context.Context, hosts []string, address string) error {
	for _, host := range hosts {
		s.mutex.Lock()
		hasChanged := s.directory.addresses[host] != address
		if s.replica == nil {
			s.directory.set(host, address)
		}
		s.mutex.Unlock()

		if hasChanged && s.replica != nil {
			if err := s.replica.cluster.SetHost(ctx, host, address); err != nil {
				return err
			}
		}
	}
	return nil
}

// reachableAddress returns the address that a caller listens on. If that is a wildcard such as 0.0.0.0, it is replaced
// with the IP address that the caller called from.
func reachableAddress(listening string, caller *net.TCPAddr) string {
	address, err := netip.ParseAddrPort(listening)
	if err != nil || !address.Addr().IsUnspecified() {
		return listening
	}
	callerIP := caller.AddrPort().Addr().Unmap()
	return netip.AddrPortFrom(callerIP, address.Port()).String()
}

// Checkpoint receives a hostd's counts. It returns the present version, the updates that the hostd has missed, and any
// changes to the suspects and the directory.
func (s *service) Checkpoint(ctx context.Context, report *protocol.Report) (*protocol.Verdict, error) {
	var senders []string
	for _, count := range report.GetCounts() {
		senders = append(senders, count.GetSrc())
	}
	if err := cmp.Or(keys.Authorise(ctx, keys.Host, senders...), s.checkCurrent()); err != nil {
		return nil, err
	}

	s.mutex.Lock()
	defer s.mutex.Unlock()
	session := s.sessionsByID[report.GetSession()]
	if session == nil {
		return nil, status.Error(codes.NotFound, "the session is not known: subscribe again")
	}
	session.lastSeen = time.Now()

	suspects, serial := s.submitCounts(report.GetCounts())
	verdict := &protocol.Verdict{Version: s.version, SuspectsSerial: serial}
	if serial != report.GetSuspectsSerial() {
		verdict.Suspects = suspects
	}
	for version, sentAt := range session.unacked {
		if time.Since(sentAt) > s.config.UpdateTimeout {
			verdict.Missed = append(verdict.Missed, version)
			delete(session.unacked, version)
			s.counters.Missed++
		}
	}
	verdict.Directory, verdict.DirectorySerial = s.directory.since(report.GetDirectorySerial())
	return verdict, nil
}

// submitCounts passes counts to the localiser, or to the leader if another replica leads. It returns the latest
// suspects, and their serial number.
func (s *service) submitCounts(counts []*protocol.PathCount) (suspects []*protocol.Suspect, serial uint64) {
	if s.replica != nil && !s.replica.isLeader() {
		verdict := s.replica.queueForLeader(counts)
		return verdict.GetSuspects(), verdict.GetSuspectsSerial()
	}
	s.localiser.enqueue(s.counts.addReport(time.Now(), counts))
	return s.localiser.encodedSuspects()
}
