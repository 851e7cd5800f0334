package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"
)

// A replica asks for the head every confirmEvery. Without an answer for doubtAfter, which outlasts an election in etcd, it serves no one.
const confirmEvery, doubtAfter = 250 * time.Millisecond, 4 * time.Second

// Run follows etcd until ctx ends. It fails only if what etcd holds cannot be used.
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
			} else if !pause(ctx, retryPause) {
				return nil
			}
			slog.Warn("lost etcd, and will try again", "error", err)
		}
	})
	return group.Wait()
}

// IsCurrent reports whether this replica had every version a moment ago, and can add the next: a full etcd is still read.
func (c *Cluster) IsCurrent() bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return time.Since(c.confirmed) < doubtAfter && (c.failedAt.Sub(c.failingSince) < doubtAfter || time.Since(c.failedAt) > doubtAfter)
}

func (c *Cluster) follow(ctx context.Context) error {
	revision, err := c.catchUp(ctx)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return c.confirm(ctx) })
	group.Go(func() error {
		for batch := range c.etcd.Watch(clientv3.WithRequireLeader(ctx), c.key(), clientv3.WithPrefix(), clientv3.WithRev(revision+1)) {
			if err := batch.Err(); err != nil {
				return err
			}
			for _, event := range batch.Events {
				if err := c.take(ctx, event.Kv, event.Type == clientv3.EventTypeDelete); err != nil {
					return err
				}
			}
		}
		return errors.New("the watch has ended")
	})
	return group.Wait()
}

// catchUp takes in all that etcd holds at one revision, and returns that.
func (c *Cluster) catchUp(ctx context.Context) (revision int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, 10*connectPatience)
	defer cancel()
	applied, _ := c.position()
	answer, err := c.commit(ctx, clientv3.OpTxn(nil, []clientv3.Op{
		clientv3.OpGet(c.key(snapshotKey)), clientv3.OpGet(c.key(logKeys, numbered(applied+1)), clientv3.WithRange(clientv3.GetPrefixRangeEnd(c.key(logKeys)))),
		clientv3.OpGet(c.key(hostKeys), clientv3.WithPrefix()), clientv3.OpGet(c.key(replicaKeys), clientv3.WithPrefix()),
	}, nil))
	if err != nil {
		return 0, err
	}
	found, revision := answer.Txn().Responses, answer.Txn().Header.Revision
	snapshot := found[0].GetResponseRange().Kvs
	log := found[1].GetResponseRange().Kvs
	if len(snapshot) > 0 && len(log) > 0 && string(log[0].Key) != c.key(logKeys, numbered(applied+1)) {
		entry, err := c.load(ctx, snapshot[0].Value, revision)
		if err == nil {
			err = c.apply(entry)
		}
		if err != nil {
			return 0, err
		}
	}
	c.forgetReplicas()
	for _, keys := range found[1:] {
		for _, kv := range keys.GetResponseRange().Kvs {
			if err := c.take(ctx, kv, false); err != nil {
				return 0, err
			}
		}
	}
	return revision, nil
}

func (c *Cluster) take(ctx context.Context, kv *mvccpb.KeyValue, isDeleted bool) error {
	kind, name, _ := strings.Cut(strings.TrimPrefix(string(kv.Key), c.key()), "/")
	switch applied, _ := c.position(); {
	case kind+"/" == replicaKeys:
		c.noteReplica(name, replica{string(kv.Value), kv.CreateRevision}, isDeleted)
	case isDeleted:
	case kind+"/" == hostKeys:
		c.follower.SetHost(name, string(kv.Value))
	case kind+"/" == logKeys && name > numbered(applied):
		entry, err := c.load(ctx, kv.Value, 0)
		if err != nil {
			return err
		} else if entry.GetVersion() != applied+1 {
			return fmt.Errorf("%w: version %d follows %d", errDamaged, entry.GetVersion(), applied)
		}
		return c.apply(entry)
	}
	return nil
}

// confirm keeps checking that the watch brings every version, as one on a member that is cut off may only fall silent.
func (c *Cluster) confirm(ctx context.Context) error {
	for {
		asked := time.Now()
		applied, _ := c.position()
		answer, err := c.commit(ctx, clientv3.OpGet(c.key(headKey)))
		if err != nil {
			return err
		}
		var head uint64
		if kvs := answer.Get().Kvs; len(kvs) > 0 {
			head, _ = strconv.ParseUint(string(kvs[0].Value), 10, 64) // what is no number counts as lost
		}
		if head < applied {
			return fmt.Errorf("%w: its last version is %d, and this replica has had %d", errDamaged, head, applied)
		}
		waiting, cancel := context.WithTimeout(ctx, 2*callPatience)
		err = c.await(waiting, head)
		cancel()
		if err != nil {
			return fmt.Errorf("the watch has not brought version %d: %w", head, err)
		}
		c.mutex.Lock()
		c.confirmed = asked
		c.mutex.Unlock()
		if !pause(ctx, confirmEvery) {
			return ctx.Err()
		}
	}
}
