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

// defaultCheckpointInterval applies if neither the Subscription nor the service gives an interval.
const defaultCheckpointInterval = time.Second / 2

// Subscription is the settings of a Subscriber.
type Subscription struct {
	// Service and Standbys are as in Addresses.
	Service  []string
	Standbys []string
	// Identity is the subscriber's key, which must have the role keys.Host.
	Identity *keys.Identity
	// Hosts names the hosts that the subscriber speaks for.
	Hosts []string
	// PeerAddress is the address at which other daemons reach these hosts' hostd.
	PeerAddress string
	// Updates is the UDP socket that updates arrive on.
	Updates net.PacketConn
	// CheckpointInterval is the time between checkpoints. If it is zero, the service's setting applies.
	CheckpointInterval time.Duration
	// Counts returns the counts to report at a checkpoint. It is not called again until those have been delivered.
	Counts func() []*protocol.PathCount
	// Changed is signalled, without blocking, after each new version and each new verdict. It may be nil.
	Changed chan<- struct{}
}

func (s *Subscription) addresses() Addresses {
	return Addresses{Service: s.Service, Standbys: s.Standbys}
}

// Subscriber is a hostd's client of the service. It keeps a History up to date, reports counts at each checkpoint, and
// holds the latest suspects and the addresses of the other hostds.
type Subscriber struct {
	History
	// Rejected counts the datagrams that were forged or belonged to another session.
	Rejected atomic.Uint64
	// Stale counts the updates that were duplicates or came after a later one.
	Stale atomic.Uint64

	config Subscription
	// behind is signalled when an update shows that an earlier one was missed. It triggers a checkpoint at once.
	behind chan struct{}

	// Only the goroutine of Run uses this group of fields.

	// unsent holds the counts that have not been delivered yet. Their ages are as of agesAsOf.
	unsent   []*protocol.PathCount
	agesAsOf time.Time
	// topologyDigest is the SHA-256 of the YAML that topology was read from.
	topologyDigest []byte
	// serviceInterval is the checkpoint interval that the service asks for.
	serviceInterval time.Duration

	// sessionMutex guards the remaining fields. Only the goroutine of Run assigns to them, so that goroutine may read
	// them without the mutex.
	sessionMutex sync.Mutex
	topology     *graph.Topology
	sealer       *protocol.Sealer
	// updateBound is the longest time from a change at a switch to its update here, if the update arrives in time.
	updateBound time.Duration
	// directory holds the address of each host's hostd.
	directory map[string]string
	suspects  []localize.Suspect
	// suspectChanges counts the times that suspects has changed.
	suspectChanges uint64
}

// NewSubscriber returns a Subscriber, which does nothing until Run is called.
func NewSubscriber(config Subscription) *Subscriber {
	return &Subscriber{config: config, behind: make(chan struct{}, 1), directory: map[string]string{}}
}

// PeerAddress returns the address of a host's hostd, or "" if none is known. It still works while the service is down.
func (s *Subscriber) PeerAddress(host string) string {
	s.sessionMutex.Lock()
	defer s.sessionMutex.Unlock()
	return s.directory[host]
}

// Suspects returns the suspects of the service's latest verdict, and a number that grows whenever they change.
func (s *Subscriber) Suspects() ([]localize.Suspect, uint64) {
	s.sessionMutex.Lock()
	defer s.sessionMutex.Unlock()
	return s.suspects, s.suspectChanges
}

// Run stays subscribed until ctx ends, and subscribes again whenever the service restarts. It closes the socket
// Subscription.Updates before it returns.
func (s *Subscriber) Run(ctx context.Context) error {
	var reading sync.WaitGroup
	defer reading.Wait()
	defer s.config.Updates.Close()
	reading.Go(s.readUpdates)
	return KeepConnected(ctx, s.config.addresses(), s.config.Identity, s.runSession)
}

// runSession subscribes, and then makes checkpoints until one fails.
func (s *Subscriber) runSession(ctx context.Context, service protocol.StateClient) error {
	sessionID, err := s.subscribe(ctx, service)
	if err != nil {
		return err
	}

	report := &protocol.Report{Session: sessionID}
	ticker := time.NewTicker(cmp.Or(s.config.CheckpointInterval, s.serviceInterval, defaultCheckpointInterval))
	defer ticker.Stop()
	for {
		if err := s.checkpoint(ctx, service, report); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
		case <-s.behind:
		}
	}
}

// subscribe begins a session. The first session also brings the topology.
func (s *Subscriber) subscribe(ctx context.Context, service protocol.StateClient) (sessionID uint64, err error) {
	timeout := s.config.addresses().silenceTimeout()
	if s.topologyDigest == nil {
		timeout = callTimeout // A large topology takes a while to send.
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	local, _ := s.config.Updates.LocalAddr().(*net.UDPAddr)
	session, err := service.Subscribe(ctx, &protocol.Subscription{
		Hosts:          s.config.Hosts,
		UpdatePort:     uint32(local.Port),
		PeerAddress:    s.config.PeerAddress,
		TopologyDigest: s.topologyDigest,
	})
	if err != nil {
		return 0, err
	}

	s.sessionMutex.Lock()
	defer s.sessionMutex.Unlock()
	if s.topology == nil {
		s.topology, err = format.Read("the service's topology", bytes.NewReader(session.GetTopology()))
		digest := sha256.Sum256(session.GetTopology())
		s.topologyDigest = digest[:]
	} else if len(session.GetTopology()) > 0 {
		err = errors.New("the service has another topology now: restart hostd")
	}
	if err != nil {
		return 0, err
	}

	s.updateBound = time.Duration(session.GetUpdateBoundNs())
	s.serviceInterval = time.Duration(max(0, session.GetCheckpointIntervalNs()))
	s.sealer, err = protocol.NewSealer(session, protocol.FromHost)
	return session.GetId(), err
}

// checkpoint reports counts, and catches up with the service's version, directory and suspects. The same report is
// passed to every checkpoint of a session, and carries the serial numbers from one to the next.
func (s *Subscriber) checkpoint(ctx context.Context, service protocol.StateClient, report *protocol.Report) error {
	callCtx, cancel := context.WithTimeout(ctx, s.config.addresses().silenceTimeout())
	defer cancel()

	if s.unsent == nil {
		s.unsent = s.config.Counts()
		s.agesAsOf = time.Now()
	}
	calledAt := time.Now()
	for _, count := range s.unsent {
		count.AgeNs += int64(calledAt.Sub(s.agesAsOf))
	}
	s.agesAsOf = calledAt
	report.Counts = s.unsent

	_, heldBefore := s.Current()
	verdict, err := service.Checkpoint(callCtx, report)
	if err != nil {
		return err
	}
	s.unsent = nil

	report.DirectorySerial = verdict.GetDirectorySerial()
	s.sessionMutex.Lock()
	maps.Copy(s.directory, verdict.GetDirectory())
	s.sessionMutex.Unlock()

	// A service at version 0 has not heard from all its switches, and so cannot confirm that this host is up to date.
	// The pull then waits until it has. With standbys, a version beyond the service's own is from another service, and
	// the pull makes this one continue after it.
	_, held := s.Current()
	isFromOther := len(s.config.Standbys) > 0 && heldBefore != nil && heldBefore.Version > verdict.GetVersion()
	if held == nil || held.Version < verdict.GetVersion() || verdict.GetVersion() == 0 || isFromOther {
		if err := s.pull(ctx, service); err != nil {
			return err
		}
	}
	s.settle(verdict.GetMissed(), calledAt.Add(-s.updateBound))

	if report.GetSuspectsSerial() != verdict.GetSuspectsSerial() {
		report.SuspectsSerial = verdict.GetSuspectsSerial()
		s.setSuspects(protocol.DecodeSuspects(verdict.GetSuspects()))
	}
	return nil
}

func (s *Subscriber) setSuspects(suspects []localize.Suspect) {
	s.sessionMutex.Lock()
	defer s.sessionMutex.Unlock()
	if len(s.suspects) == 0 && len(suspects) == 0 {
		return
	}
	s.suspects = suspects
	s.suspectChanges++
	Signal(s.config.Changed)
}
