package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"maps"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"volur/service/keys"
	"volur/service/localize"
	"volur/service/protocol"
	"volur/topo/format"
	"volur/topo/graph"
)

// Subscription says who subscribes, and where.
type Subscription struct {
	// Service has the address of each replica.
	Service  []string
	Identity *keys.Identity
	Hosts    []string
	// PeerAddress is where other hosts find this one.
	PeerAddress string
	// Updates is the socket that they come to.
	Updates net.PacketConn
	// Checkpoint is the time between checkpoints. The default is the service's.
	Checkpoint time.Duration
	// Counts returns what to report at a checkpoint. It is called again only once that has been delivered.
	Counts func() []*protocol.PathCount
	// Changed is signalled after each new version and each new verdict, if it has room.
	Changed chan<- struct{}
}

// Subscriber keeps a History up to date.
type Subscriber struct {
	History
	// Rejected counts datagrams that were forged or of another session, and Stale those that came again or late.
	Rejected, Stale atomic.Uint64

	config   Subscription
	behind   chan struct{}
	unsent   []*protocol.PathCount
	agedAt   time.Time // when the ages of those were right
	digest   []byte    // of what the topology was read from
	interval time.Duration

	sessionMutex sync.Mutex
	topology     *graph.Topology
	sealer       *protocol.Sealer
	bound        time.Duration
	directory    map[string]string
	suspects     []localize.Suspect
	// verdicts counts the times that those have changed.
	verdicts uint64
}

// NewSubscriber returns a Subscriber that has yet to Run.
func NewSubscriber(config Subscription) *Subscriber {
	return &Subscriber{config: config, behind: make(chan struct{}, 1), directory: map[string]string{}}
}

// PeerAddress returns where the hostd of a host listens, or "". It outlasts the service.
func (s *Subscriber) PeerAddress(host string) string {
	s.sessionMutex.Lock()
	defer s.sessionMutex.Unlock()
	return s.directory[host]
}

// Suspects returns what the service last held to lose packets, and a number that grows when that changes.
func (s *Subscriber) Suspects() ([]localize.Suspect, uint64) {
	s.sessionMutex.Lock()
	defer s.sessionMutex.Unlock()
	return s.suspects, s.verdicts
}

// Run follows the service until ctx ends, however often that restarts. It closes the socket.
func (s *Subscriber) Run(ctx context.Context) error {
	var reading sync.WaitGroup
	defer reading.Wait()
	defer s.config.Updates.Close()
	reading.Go(s.readUpdates)
	return Stay(ctx, s.config.Service, s.config.Identity, s.follow)
}

// follow runs one session.
func (s *Subscriber) follow(ctx context.Context, service protocol.StateClient) error {
	report, err := s.subscribe(ctx, service)
	ticker := time.NewTicker(cmp.Or(s.config.Checkpoint, s.interval, time.Second/2))
	defer ticker.Stop()
	for err == nil {
		err = s.checkpoint(ctx, service, report)
		if err != nil {
			break
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
		case <-s.behind:
		}
	}
	return err
}

func (s *Subscriber) subscribe(ctx context.Context, service protocol.StateClient) (*protocol.Report, error) {
	wait := callTimeout // for the topology
	if s.digest != nil {
		wait = patience(s.config.Service)
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	local, _ := s.config.Updates.LocalAddr().(*net.UDPAddr)
	session, err := service.Subscribe(ctx, &protocol.Subscription{Hosts: s.config.Hosts, UpdatePort: uint32(local.Port), PeerAddress: s.config.PeerAddress, TopologyDigest: s.digest})
	if err != nil {
		return nil, err
	}
	s.sessionMutex.Lock()
	defer s.sessionMutex.Unlock()
	if s.topology == nil {
		s.topology, err = format.Read("the service's topology", bytes.NewReader(session.GetTopology()))
		digest := sha256.Sum256(session.GetTopology())
		s.digest = digest[:]
	} else if len(session.GetTopology()) > 0 {
		err = errors.New("the service has another topology now: restart hostd")
	}
	if err == nil {
		s.bound, s.interval = time.Duration(session.GetUpdateBoundNs()), time.Duration(max(0, session.GetCheckpointIntervalNs()))
		s.sealer, err = protocol.NewSealer(session, protocol.FromHost)
	}
	return &protocol.Report{Session: session.GetId()}, err
}

func (s *Subscriber) checkpoint(ctx context.Context, service protocol.StateClient, report *protocol.Report) error {
	call, cancel := context.WithTimeout(ctx, patience(s.config.Service))
	defer cancel()
	if s.unsent == nil {
		s.unsent, s.agedAt = s.config.Counts(), time.Now()
	}
	asked := time.Now()
	for _, count := range s.unsent {
		count.AgeNs += int64(asked.Sub(s.agedAt))
	}
	report.Counts, s.agedAt = s.unsent, asked
	verdict, err := service.Checkpoint(call, report)
	if err != nil {
		return err
	}
	s.unsent = nil
	report.DirectorySerial = verdict.GetDirectorySerial()
	s.sessionMutex.Lock()
	maps.Copy(s.directory, verdict.GetDirectory())
	s.sessionMutex.Unlock()
	// A service at version 0 has yet to hear from its switches, and vouches for nothing until it has.
	if _, held := s.Current(); held == nil || held.Version < verdict.GetVersion() || verdict.GetVersion() == 0 {
		if err := s.pull(ctx, service); err != nil {
			return err
		}
	}
	s.settle(verdict.GetMissed(), asked.Add(-s.bound))
	if report.GetSuspectsSerial() != verdict.GetSuspectsSerial() {
		report.SuspectsSerial = verdict.GetSuspectsSerial()
		s.takeSuspects(protocol.DecodeSuspects(verdict.GetSuspects()))
	}
	return nil
}

func (s *Subscriber) takeSuspects(suspects []localize.Suspect) {
	s.sessionMutex.Lock()
	defer s.sessionMutex.Unlock()
	if len(s.suspects)+len(suspects) > 0 {
		s.suspects = suspects
		s.verdicts++
		Signal(s.config.Changed)
	}
}

// Signal sends on a channel that has room for one signal, unless that has one already.
func Signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
