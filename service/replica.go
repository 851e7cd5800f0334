package service

import (
	"context"
	"log/slog"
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

// A replica is the part of a service that keeps it in step with others. Every one takes announcements and serves
// hosts. Only the leader localises: the rest pass it their hosts' counts, and pass on its verdict.
type replica struct {
	*cluster.Cluster
	service *service
	leaders *protocol.Peers
	// snapshots has a version that is due one.
	snapshots chan forward.Snapshot

	mutex   sync.Mutex
	unsent  []*protocol.PathCount
	verdict *protocol.Verdict // the leader's
}

func joinReplicas(ctx context.Context, s *service, identity *keys.Identity) (r *replica, err error) {
	r = &replica{service: s, leaders: protocol.NewPeers(identity, keys.Service), snapshots: make(chan forward.Snapshot, 1)}
	r.Cluster, err = cluster.Join(ctx, s.config.Etcd, s.topologyDigest, r)
	return r, err
}

func (r *replica) run(ctx context.Context, group *errgroup.Group) {
	group.Go(func() error { return r.Run(ctx) })
	group.Go(func() error { return r.saveSnapshots(ctx) })
	group.Go(func() error { return r.relay(ctx) })
	for ctx.Err() == nil && !r.IsCurrent() {
		sleep(ctx, 5*time.Millisecond)
	}
}

// Apply implements cluster.Follower.
func (r *replica) Apply(version uint64, changes []*protocol.Change) error {
	s := r.service
	before, _ := s.current()
	states, err := protocol.Apply(s.config.Topology, before, changes)
	if err != nil {
		return err
	}
	keepUnchanged(before, states)
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.logged = version
	s.publish(version, states)
	return nil
}

// SetHost implements cluster.Follower.
func (r *replica) SetHost(name, address string) {
	r.service.mutex.Lock()
	defer r.service.mutex.Unlock()
	r.service.directory.set(name, address)
}

// offer reports whether states have become that version. If not, another replica's have.
func (r *replica) offer(ctx context.Context, version uint64, before, states []*forward.State) (won bool, err error) {
	won, err = r.Append(ctx, version, protocol.Changes(before, states))
	if won && version%cluster.SnapshotEvery == 0 && len(r.snapshots) == 0 {
		r.snapshots <- forward.Snapshot{Version: version, Switches: states}
	}
	return won, err
}

func (r *replica) saveSnapshots(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case due := <-r.snapshots:
			if err := r.Snapshot(ctx, due.Version, protocol.Changes(nil, due.Switches)); err != nil && ctx.Err() == nil {
				slog.Warn("no snapshot was saved", "version", due.Version, "error", err)
			}
		}
	}
}

// checkCurrent sends hosts and switches to another replica if this one may be missing versions.
func (s *service) checkCurrent() error {
	if s.replica != nil && !s.replica.IsCurrent() {
		return status.Error(codes.Unavailable, "this replica is cut off from etcd")
	}
	return nil
}

// passOn reports whether the counts are another's to judge.
func (r *replica) passOn(counts []*protocol.PathCount, verdict *protocol.Verdict) bool {
	const mostUnsent = 1 << 20
	if _, leads := r.Leader(); leads {
		return false
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if len(r.unsent) < mostUnsent {
		r.unsent = append(r.unsent, counts...)
	}
	verdict.Suspects, verdict.SuspectsSerial = r.verdict.GetSuspects(), r.verdict.GetSuspectsSerial()
	return true
}

// relay drops the counts that the leader does not take, as they would be of the past by the time that another did.
func (r *replica) relay(ctx context.Context) error {
	const every = 100 * time.Millisecond
	for ; ctx.Err() == nil; sleep(ctx, every) {
		address, leads := r.Leader()
		r.mutex.Lock()
		report := &protocol.Report{Counts: r.unsent}
		r.unsent = nil
		r.mutex.Unlock()
		if leads || address == "" {
			continue
		}
		conn, err := r.leaders.Conn(address, nil)
		if err != nil {
			return err
		}
		call, cancel := context.WithTimeout(ctx, callPatience)
		verdict, err := protocol.NewStateClient(conn).Relay(call, report)
		cancel()
		if err == nil {
			r.mutex.Lock()
			r.verdict = verdict
			r.mutex.Unlock()
		} else if ctx.Err() == nil {
			slog.Warn("the leader does not take counts", "address", address, "error", err)
		}
	}
	return r.leaders.Close()
}

// Relay takes the counts of another replica's hosts, and returns the suspects.
func (s *service) Relay(ctx context.Context, report *protocol.Report) (*protocol.Verdict, error) {
	if err := keys.Authorise(ctx, keys.Service); err != nil {
		return nil, err
	}
	verdict := new(protocol.Verdict)
	s.judge(report, verdict)
	return verdict, nil
}
