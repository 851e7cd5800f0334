package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"volur/internal/service/keys"
	"volur/internal/service/localize"
	"volur/internal/service/wire"
	"volur/internal/topo/format"
	"volur/internal/topo/forward"
	"volur/internal/topo/graph"
)

const callTimeout = 30 * time.Second

// Subscription says who subscribes, and where.
type Subscription struct {
	Service  string
	Identity *keys.Identity
	Hosts    []string
	// PeerAddress is where other hosts find this one.
	PeerAddress string
	// Updates is the socket that they come to.
	Updates net.PacketConn
	// Checkpoint is the time between checkpoints. The default is half a second.
	Checkpoint time.Duration
	// Counts returns what to report at a checkpoint. It is called again only once that has been delivered.
	Counts func() []*wire.PathCount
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
	unsent   []*wire.PathCount
	document []byte // that the topology was read from

	sessionMutex sync.Mutex
	topology     *graph.Topology
	sealer       *wire.Sealer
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
	conn, err := wire.Dial(s.config.Service, s.config.Identity, keys.Service)
	if err != nil {
		return err
	}
	defer conn.Close()
	reading.Go(s.readUpdates)
	retry(ctx, "subscribe", func() error { return s.follow(ctx, wire.NewStateClient(conn)) })
	return nil
}

// follow runs one session.
func (s *Subscriber) follow(ctx context.Context, service wire.StateClient) error {
	report, err := s.subscribe(ctx, service)
	ticker := time.NewTicker(cmp.Or(s.config.Checkpoint, time.Second/2))
	defer ticker.Stop()
	for err == nil {
		if err = s.checkpoint(ctx, service, report); err != nil {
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

func (s *Subscriber) subscribe(ctx context.Context, service wire.StateClient) (*wire.Report, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	local, _ := s.config.Updates.LocalAddr().(*net.UDPAddr)
	session, err := service.Subscribe(ctx, &wire.Subscription{Hosts: s.config.Hosts, UpdatePort: uint32(local.Port), PeerAddress: s.config.PeerAddress})
	if err != nil {
		return nil, err
	}
	s.sessionMutex.Lock()
	defer s.sessionMutex.Unlock()
	if s.topology == nil {
		s.topology, err = format.Read("the service's topology", bytes.NewReader(session.GetTopology()))
		s.document = session.GetTopology()
	} else if !bytes.Equal(s.document, session.GetTopology()) {
		err = errors.New("the service has another topology now: restart hostd")
	}
	if err == nil {
		s.bound = time.Duration(session.GetUpdateBoundNs())
		s.sealer, err = wire.NewSealer(session, wire.FromHost)
	}
	return &wire.Report{Session: session.GetId()}, err
}

func (s *Subscriber) checkpoint(ctx context.Context, service wire.StateClient, report *wire.Report) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	if s.unsent == nil {
		s.unsent = s.config.Counts()
	}
	report.Counts = s.unsent
	asked := time.Now()
	verdict, err := service.Checkpoint(ctx, report)
	if err != nil {
		return err
	}
	s.unsent, report.DirectorySerial = nil, verdict.GetDirectorySerial()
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
		s.takeSuspects(wire.DecodeSuspects(verdict.GetSuspects()))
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

func (s *Subscriber) pull(ctx context.Context, service wire.StateClient) error {
	snapshot, err := service.Pull(ctx, new(wire.PullRequest))
	if err != nil {
		return err
	}
	states, err := wire.Apply(s.topology, make([]*forward.State, len(s.topology.Switches)), snapshot.GetSwitches())
	if err != nil || slices.Contains(states, nil) {
		return fmt.Errorf("the snapshot is unsound or lacks a switch: %w", err)
	}
	if s.add(s.topology, &forward.Snapshot{Version: snapshot.GetVersion(), Switches: states}, time.Time{}, time.Now()) {
		Signal(s.config.Changed)
	}
	return nil
}

func (s *Subscriber) readUpdates() {
	for datagram := make([]byte, 1<<16); ; {
		size, from, err := s.config.Updates.ReadFrom(datagram)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if ack := s.takeUpdate(datagram[:size]); ack != nil {
			_, _ = s.config.Updates.WriteTo(ack, from) // if it is lost, the update counts as missed
			Signal(s.config.Changed)
		}
	}
}

// takeUpdate returns the acknowledgement, if the update gave a new version.
func (s *Subscriber) takeUpdate(datagram []byte) []byte {
	s.sessionMutex.Lock()
	defer s.sessionMutex.Unlock()
	var update wire.Update
	if s.sealer == nil || s.sealer.Open(datagram, &update) != nil {
		s.Rejected.Add(1)
		return nil
	}
	_, held := s.Current()
	if held != nil && update.GetVersion() <= held.Version {
		s.Stale.Add(1)
		return nil
	}
	if held != nil && update.GetPrevious() == held.Version {
		now := time.Now()
		if states, err := wire.Apply(s.topology, held.Switches, update.GetChanges()); err == nil &&
			s.add(s.topology, &forward.Snapshot{Version: update.GetVersion(), Switches: states}, now.Add(-s.bound), now) {
			ack, _ := proto.Marshal(&wire.Ack{Version: update.GetVersion()}) // cannot fail
			return s.sealer.Seal(ack)
		}
	}
	Signal(s.behind) // there is a gap, so do not wait for the checkpoint
	return nil
}

// Signal sends on a channel that has room for one signal, unless that has one already.
func Signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
