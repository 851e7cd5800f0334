package cluster

import (
	"cmp"
	"context"
	"maps"
	"slices"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// leaseSeconds is how long a dead replica may go on leading.
const leaseSeconds = 3

type replica struct {
	address string
	since   int64 // a revision
}

// Leader returns the address of the replica that has been there longest, or "" if none is known.
func (c *Cluster) Leader() (address string, isThisOne bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if len(c.replicas) > 0 {
		address = slices.MinFunc(slices.Collect(maps.Values(c.replicas)), func(a, b replica) int { return cmp.Compare(a.since, b.since) }).address
	}
	return address, address == c.config.Advertise
}

func (c *Cluster) forgetReplicas() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	clear(c.replicas)
}

func (c *Cluster) noteReplica(name string, r replica, isGone bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.replicas[name] = r
	if isGone {
		delete(c.replicas, name)
	}
}

// register keeps this replica listed until ctx ends.
func (c *Cluster) register(ctx context.Context) {
	for ctx.Err() == nil {
		call, cancel := context.WithTimeout(ctx, callPatience)
		lease, err := c.etcd.Grant(call, leaseSeconds)
		cancel()
		if err == nil {
			c.holdLease(ctx, lease.ID)
		}
		pause(ctx, retryPause)
	}
}

func (c *Cluster) holdLease(ctx context.Context, lease clientv3.LeaseID) {
	call, cancel := context.WithTimeout(ctx, callPatience)
	_, err := c.etcd.Put(call, c.key(replicaKeys, numbered(uint64(lease))), c.config.Advertise, clientv3.WithLease(lease))
	cancel()
	if err != nil {
		return
	}
	if renewals, err := c.etcd.KeepAlive(ctx, lease); err == nil {
		for range renewals {
			continue // until the lease is lost
		}
	}
	call, cancel = context.WithTimeout(context.WithoutCancel(ctx), callPatience)
	defer cancel()
	_, _ = c.etcd.Revoke(call, lease) // or it runs out
}
