package service

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"volur/service/cluster"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/topo/forward"
)

const (
	// relayInterval is how often a replica sends its hosts' counts to the leader.
	relayInterval = 100 * time.Millisecond
	// While maxUnrelayed counts wait to be relayed, further counts are dropped.
	maxUnrelayed = 1 << 20
)

// A replica keeps a service in step with other services, through etcd. Every replica accepts announcements and serves
// hosts. Only the leader localises faults. The others relay their hosts' counts to it, and its verdict to their hosts.
type replica struct {
	cluster *cluster.Cluster
	service *service
	// leaderConns holds the connections to the present leader and to any earlier ones.
	leaderConns *protocol.Pool
	// dueSnapshots holds a version whose whole state should be saved in etcd.
	dueSnapshots chan forward.Snapshot

	// mutex guards the remaining fields.
	mutex         sync.Mutex
	unrelayed     []*protocol.PathCount
	leaderVerdict *protocol.Verdict
}

// joinReplicas connects to etcd on behalf of a service that listens at the given address.
func joinReplicas(ctx context.Context, s *service, identity *keys.Identity, listening net.Addr) (*replica, error) {
	advertise, err := advertisedAddress(s.config.Etcd.Advertise, listening)
	if err != nil {
		return nil, err
	}
	config := s.config.Etcd
	config.Advertise = advertise

	r := &replica{
		service:      s,
		leaderConns:  protocol.NewPool(identity, keys.Service),
		dueSnapshots: make(chan forward.Snapshot, 1),
	}
	r.cluster, err = cluster.Join(ctx, config, s.topologyDigest, r)
	return r, err
}

// start starts the replica's goroutines in a group, and returns once the replica has caught up with etcd.
func (r *replica) start(ctx context.Context, group *errgroup.Group) {
	group.Go(func() error { return r.cluster.Run(ctx) })
	group.Go(func() error { return r.saveSnapshots(ctx) })
	group.Go(func() error { return r.relayCounts(ctx) })
	for ctx.Err() == nil && !r.cluster.IsCurrent() {
		sleep(ctx, 5*time.Millisecond)
	}
}

// checkCurrent returns an error if the service is a replica that may be missing versions. The error sends hosts and
// switches to another replica.
func (s *service) checkCurrent() error {
	if s.replica != nil && !s.replica.cluster.IsCurrent() {
		return status.Error(codes.Unavailable, "this replica is cut off from etcd")
	}
	return nil
}

// Apply publishes a version that has been read from etcd. It implements cluster.Follower.
func (r *replica) Apply(version uint64, changes []*protocol.Change) error {
	s := r.service
	before, _ := s.latestStates()
	states, err := protocol.Apply(s.config.Topology, before, changes)
	if err != nil {
		return err
	}
	reuseUnchanged(before, states)

	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.logVersion = version
	s.publish(version, states)
	return nil
}

// SetHost puts an address that has been read from etcd in the directory. It implements cluster.Follower.
func (r *replica) SetHost(name, address string) {
	r.service.mutex.Lock()
	defer r.service.mutex.Unlock()
	r.service.directory.set(name, address)
}

// propose tries to append the changes from before to after to etcd's log, as the given version. It reports whether they
// were accepted. If not, another replica's changes have become that version.
func (r *replica) propose(ctx context.Context, version uint64, before, after []*forward.State) (bool, error) {
	accepted, err := r.cluster.Append(ctx, version, protocol.Changes(before, after))
	if accepted && version%cluster.SnapshotEvery == 0 && len(r.dueSnapshots) == 0 {
		r.dueSnapshots <- forward.Snapshot{Version: version, Switches: after}
	}
	return accepted, err
}

func (r *replica) saveSnapshots(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case due := <-r.dueSnapshots:
			err := r.cluster.Snapshot(ctx, due.Version, protocol.Changes(nil, due.Switches))
			if err != nil && ctx.Err() == nil {
				slog.Warn("no snapshot was saved", "version", due.Version, "error", err)
			}
		}
	}
}

func (r *replica) isLeader() bool {
	_, isLeader := r.cluster.Leader()
	return isLeader
}

// queueForLeader queues counts to be relayed, and returns the last verdict that the leader gave, which may be nil.
func (r *replica) queueForLeader(counts []*protocol.PathCount) *protocol.Verdict {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if len(r.unrelayed) < maxUnrelayed {
		r.unrelayed = append(r.unrelayed, counts...)
	}
	return r.leaderVerdict
}

// relayCounts sends the queued counts to the leader until ctx ends. It drops the counts that the leader does not take,
// because they would be out of date by the time that there is a new leader.
func (r *replica) relayCounts(ctx context.Context) error {
	for ; ctx.Err() == nil; sleep(ctx, relayInterval) {
		address, isLeader := r.cluster.Leader()
		r.mutex.Lock()
		report := &protocol.Report{Counts: r.unrelayed}
		r.unrelayed = nil
		r.mutex.Unlock()
		if isLeader || address == "" {
			continue
		}

		conn, err := r.leaderConns.Conn(address, nil)
		if err != nil {
			return err
		}
		callCtx, cancel := context.WithTimeout(ctx, callTimeout)
		verdict, err := protocol.NewStateClient(conn).Relay(callCtx, report)
		cancel()

		if err == nil {
			r.mutex.Lock()
			r.leaderVerdict = verdict
			r.mutex.Unlock()
		} else if ctx.Err() == nil {
			slog.Warn("the leader does not take counts", "address", address, "error", err)
		}
	}
	return r.leaderConns.Close()
}

// Relay receives the counts of another replica's hosts, and returns the suspects.
func (s *service) Relay(ctx context.Context, report *protocol.Report) (*protocol.Verdict, error) {
	if err := keys.Authorise(ctx, keys.Service); err != nil {
		return nil, err
	}
	suspects, serial := s.submitCounts(report.GetCounts())
	return &protocol.Verdict{Suspects: suspects, SuspectsSerial: serial}, nil
}
