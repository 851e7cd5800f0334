package cluster

import (
	"cmp"
	"context"
	"maps"
	"slices"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// leaseSeconds is how long a replica stays listed after it dies, and so how long a dead leader goes unreplaced.
const leaseSeconds = 3

// A replica is an entry in the list of live replicas.
type replica struct {
	address string
	// joinRevision is etcd's revision when the replica was listed.
	joinRevision int64
}

// Leader returns the address of the leader, and whether that is this replica. The leader is the replica that has been
// listed the longest. The address is "" if no replica is known.
func (c *Cluster) Leader() (address string, isThisOne bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if len(c.replicas) > 0 {
		byAge := func(a, b replica) int { return cmp.Compare(a.joinRevision, b.joinRevision) }
		oldest := slices.MinFunc(slices.Collect(maps.Values(c.replicas)), byAge)
		address = oldest.address
	}
	return address, address == c.config.Advertise
}

func (c *Cluster) forgetReplicas() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	clear(c.replicas)
}

func (c *Cluster) updateReplica(name string, r replica, isGone bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if isGone {
		delete(c.replicas, name)
	} else {
		c.replicas[name] = r
	}
}

// register keeps this replica in the list of live replicas until ctx ends. It takes a new lease whenever it loses one.
func (c *Cluster) register(ctx context.Context) {
	for ctx.Err() == nil {
		callCtx, cancel := context.WithTimeout(ctx, callTimeout)
		lease, err := c.etcd.Grant(callCtx, leaseSeconds)
		cancel()
		if err == nil {
			c.holdLease(ctx, lease.ID)
		}
		pause(ctx, retryPause)
	}
}

// holdLease lists this replica under a lease, and renews the lease until it is lost or ctx ends.
func (c *Cluster) holdLease(ctx context.Context, lease clientv3.LeaseID) {
	callCtx, cancel := context.WithTimeout(ctx, callTimeout)
	key := c.key(replicaKeys, sortable(uint64(lease)))
	_, err := c.etcd.Put(callCtx, key, c.config.Advertise, clientv3.WithLease(lease))
	cancel()
	if err != nil {
		return
	}

	if renewals, err := c.etcd.KeepAlive(ctx, lease); err == nil {
		for range renewals {
			continue // The channel is closed when the renewals stop.
		}
	}

	callCtx, cancel = context.WithTimeout(context.WithoutCancel(ctx), callTimeout)
	defer cancel()
	_, _ = c.etcd.Revoke(callCtx, lease) // If this fails, the lease expires by itself.
}
