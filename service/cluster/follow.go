package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"
)

const (
	// confirmInterval is how often a replica asks etcd for the last version.
	confirmInterval = 250 * time.Millisecond
	// After maxUnconfirmed without an answer, a replica turns its clients away. An election in etcd takes less time.
	maxUnconfirmed = 4 * time.Second
	// catchUpTimeout bounds the reading of all that etcd holds.
	catchUpTimeout = 100 * time.Second
)

// Run passes what etcd holds to the follower, and keeps this replica listed, until ctx ends. It fails only if the data
// in etcd is damaged.
func (c *Cluster) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		c.register(ctx)
		return nil
	})
	group.Go(func() error {
		for {
			err := c.follow(ctx)
			if errors.Is(err, errDamaged) {
				return fmt.Errorf("%w: restore etcd, or take a new prefix and restart every hostd", err)
			}
			if !pause(ctx, retryPause) {
				return nil
			}
			slog.Warn("lost etcd, and will try again", "error", err)
		}
	})
	return group.Wait()
}

// IsCurrent reports whether this replica had every version a moment ago, and is able to add the next. Writes are
// checked apart from reads, because an etcd that is full can still be read.
func (c *Cluster) IsCurrent() bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	canRead := time.Since(c.confirmedAt) < maxUnconfirmed
	hasFailedForLong := c.lastFailureAt.Sub(c.failingSince) >= maxUnconfirmed
	hasFailedRecently := time.Since(c.lastFailureAt) <= maxUnconfirmed
	cannotWrite := hasFailedForLong && hasFailedRecently
	return canRead && !cannotWrite
}

// follow catches up with etcd, and then watches it until something fails.
func (c *Cluster) follow(ctx context.Context) error {
	revision, err := c.catchUp(ctx)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return c.confirm(ctx) })
	group.Go(func() error { return c.watch(ctx, revision+1) })
	return group.Wait()
}

// watch handles every change of a key from a revision on, until the watch fails.
func (c *Cluster) watch(ctx context.Context, revision int64) error {
	batches := c.etcd.Watch(clientv3.WithRequireLeader(ctx), c.key(), clientv3.WithPrefix(), clientv3.WithRev(revision))
	for batch := range batches {
		if err := batch.Err(); err != nil {
			return err
		}
		for _, event := range batch.Events {
			if err := c.handleKey(ctx, event.Kv, event.Type == clientv3.EventTypeDelete); err != nil {
				return err
			}
		}
	}
	return errors.New("the watch has ended")
}

// catchUp reads all that this replica lacks, as of one revision of etcd, and returns that revision.
func (c *Cluster) catchUp(ctx context.Context) (revision int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, catchUpTimeout)
	defer cancel()

	applied, _ := c.position()
	nextEntry := c.key(logKeys, sortable(applied+1))
	endOfLog := clientv3.GetPrefixRangeEnd(c.key(logKeys))
	reads := []clientv3.Op{
		clientv3.OpGet(c.key(snapshotKey)),
		clientv3.OpGet(nextEntry, clientv3.WithRange(endOfLog)),
		clientv3.OpGet(c.key(hostKeys), clientv3.WithPrefix()),
		clientv3.OpGet(c.key(replicaKeys), clientv3.WithPrefix()),
	}
	answer, err := c.doWithRetries(ctx, clientv3.OpTxn(nil, reads, nil))
	if err != nil {
		return 0, err
	}
	revision = answer.Txn().Header.Revision
	responses := answer.Txn().Responses
	snapshot := responses[0].GetResponseRange().Kvs
	log := responses[1].GetResponseRange().Kvs
	hosts := responses[2].GetResponseRange().Kvs
	replicas := responses[3].GetResponseRange().Kvs

	// If the next entry has been trimmed from the log, start from the snapshot.
	if len(snapshot) > 0 && len(log) > 0 && string(log[0].Key) != nextEntry {
		entry, err := c.loadEntry(ctx, snapshot[0].Value, revision)
		if err != nil {
			return 0, err
		}
		if err := c.apply(entry); err != nil {
			return 0, err
		}
	}

	c.forgetReplicas()
	for _, kv := range slices.Concat(log, hosts, replicas) {
		if err := c.handleKey(ctx, kv, false); err != nil {
			return 0, err
		}
	}
	return revision, nil
}

// handleKey acts on a key that has been read, written or deleted.
func (c *Cluster) handleKey(ctx context.Context, kv *mvccpb.KeyValue, isDeleted bool) error {
	folder, name, _ := strings.Cut(strings.TrimPrefix(string(kv.Key), c.key()), "/")
	folder += "/"
	applied, _ := c.position()

	switch {
	case folder == replicaKeys:
		c.updateReplica(name, replica{address: string(kv.Value), joinRevision: kv.CreateRevision}, isDeleted)
	case isDeleted: // Other keys are deleted only when the log is trimmed.
	case folder == hostKeys:
		c.follower.SetHost(name, string(kv.Value))
	case folder == logKeys && name > sortable(applied):
		entry, err := c.loadEntry(ctx, kv.Value, 0)
		if err != nil {
			return err
		}
		if entry.GetVersion() != applied+1 {
			return fmt.Errorf("%w: version %d follows %d", errDamaged, entry.GetVersion(), applied)
		}
		return c.apply(entry)
	}
	return nil
}

// confirm keeps checking that the watch delivers every version. A watch on a member of etcd that is cut off from the
// others may fall silent without any error.
func (c *Cluster) confirm(ctx context.Context) error {
	for {
		askedAt := time.Now()
		applied, _ := c.position()
		answer, err := c.doWithRetries(ctx, clientv3.OpGet(c.key(headKey)))
		if err != nil {
			return err
		}

		var head uint64
		if kvs := answer.Get().Kvs; len(kvs) > 0 {
			head, _ = strconv.ParseUint(string(kvs[0].Value), 10, 64) // A malformed head counts as 0, and so as lost.
		}
		if head < applied {
			return fmt.Errorf("%w: its last version is %d, and this replica has had %d", errDamaged, head, applied)
		}

		waitCtx, cancel := context.WithTimeout(ctx, 2*callTimeout)
		err = c.awaitVersion(waitCtx, head)
		cancel()
		if err != nil {
			return fmt.Errorf("the watch has not brought version %d: %w", head, err)
		}

		c.mutex.Lock()
		c.confirmedAt = askedAt
		c.mutex.Unlock()
		if !pause(ctx, confirmInterval) {
			return ctx.Err()
		}
	}
}
