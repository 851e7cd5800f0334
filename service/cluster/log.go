package cluster

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/proto"

	"volur/service/protocol"
)

const (
	// SnapshotEvery is the number of versions from one snapshot to the next. The log keeps from that many entries to
	// twice as many.
	SnapshotEvery = 256

	// etcd takes at most 1.5 MB in a request, so an entry above maxValueSize is stored in chunks. The entry's own value
	// is then chunkedPrefix followed by the name that its chunks are stored under.
	maxValueSize  = 1 << 20
	chunkedPrefix = "parts "
)

// errDamaged means that etcd holds something that this replica cannot use. Trying again would not help.
var errDamaged = errors.New("an entry in etcd is damaged")

// sortable pads a number with zeros, so that keys sort in the order of their numbers.
func sortable(number uint64) string { return fmt.Sprintf("%020d", number) }

// Append proposes changes as the given version, and reports whether they were accepted. Of all the replicas' proposals
// for one version, etcd accepts exactly one. Append returns once the follower has applied the version.
func (c *Cluster) Append(ctx context.Context, version uint64, changes []*protocol.Change) (accepted bool, err error) {
	value, err := c.prepareEntry(ctx, version, changes)
	if err != nil {
		return false, err
	}

	head := c.key(headKey)
	entry := c.key(logKeys, sortable(version))
	ifNext := []clientv3.Cmp{clientv3.Compare(clientv3.Value(head), "=", sortable(version-1))}
	thenAppend := []clientv3.Op{clientv3.OpPut(head, sortable(version)), clientv3.OpPut(entry, value)}
	elseRead := []clientv3.Op{clientv3.OpGet(entry)}
	answer, err := c.doWithRetries(ctx, clientv3.OpTxn(ifNext, thenAppend, elseRead))
	if err != nil {
		return false, err
	}

	accepted = answer.Txn().Succeeded
	if !accepted {
		// An earlier attempt may have succeeded although its answer was lost.
		stored := answer.Txn().Responses[0].GetResponseRange().Kvs
		accepted = len(stored) == 1 && string(stored[0].Value) == value
	}
	return accepted, c.awaitVersion(ctx, version)
}

// Snapshot saves the whole state as of a version, and trims the log. It keeps the SnapshotEvery entries before that
// version, for replicas that are only a little behind. It does nothing if the next snapshot is already due.
func (c *Cluster) Snapshot(ctx context.Context, version uint64, whole []*protocol.Change) error {
	value, err := c.prepareEntry(ctx, version, whole)
	if err != nil {
		return err
	}

	nextSnapshot := sortable(version + SnapshotEvery)
	firstKept := sortable(max(version, SnapshotEvery) - SnapshotEvery)
	ifLatest := []clientv3.Cmp{clientv3.Compare(clientv3.Value(c.key(headKey)), "<", nextSnapshot)}
	thenSaveAndTrim := []clientv3.Op{
		clientv3.OpPut(c.key(snapshotKey), value),
		clientv3.OpDelete(c.key(logKeys), clientv3.WithRange(c.key(logKeys, firstKept))),
		clientv3.OpDelete(c.key(chunkKeys), clientv3.WithRange(c.key(chunkKeys, firstKept))),
	}
	_, err = c.doWithRetries(ctx, clientv3.OpTxn(ifLatest, thenSaveAndTrim, nil))
	return err
}

// prepareEntry returns the value to store for a log entry or a snapshot. For a large one, it first writes the chunks.
func (c *Cluster) prepareEntry(ctx context.Context, version uint64, changes []*protocol.Change) (string, error) {
	entry := &protocol.Snapshot{Version: version, Switches: changes}
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(entry)
	if err != nil || len(encoded) <= maxValueSize {
		return string(encoded), err
	}

	name := fmt.Sprintf("%s/%x/", sortable(version), sha256.Sum256(encoded))
	for offset := 0; offset < len(encoded); offset += maxValueSize {
		key := c.key(chunkKeys, name, sortable(uint64(offset)))
		chunk := encoded[offset:min(len(encoded), offset+maxValueSize)]
		if _, err := c.doWithRetries(ctx, clientv3.OpPut(key, string(chunk))); err != nil {
			return "", err
		}
	}
	return chunkedPrefix + name, nil
}

// loadEntry decodes a value from prepareEntry. It reads any chunks as of a revision, where 0 means the latest.
func (c *Cluster) loadEntry(ctx context.Context, value []byte, revision int64) (*protocol.Snapshot, error) {
	if name, isChunked := bytes.CutPrefix(value, []byte(chunkedPrefix)); isChunked {
		prefix := c.key(chunkKeys, string(name))
		chunks, err := c.etcd.Get(ctx, prefix, clientv3.WithPrefix(), clientv3.WithRev(revision))
		if err != nil {
			return nil, err
		}
		value = nil
		for _, chunk := range chunks.Kvs {
			value = append(value, chunk.Value...)
		}
	}

	entry := new(protocol.Snapshot)
	if proto.Unmarshal(value, entry) != nil || entry.GetVersion() == 0 {
		return nil, errDamaged
	}
	return entry, nil
}

// position returns the last version that the follower has applied, and a channel that is closed at the next.
func (c *Cluster) position() (applied uint64, advanced <-chan struct{}) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.applied, c.advanced
}

// awaitVersion waits until the follower has applied a version.
func (c *Cluster) awaitVersion(ctx context.Context, version uint64) error {
	for applied, advanced := c.position(); applied < version; applied, advanced = c.position() {
		select {
		case <-advanced:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// apply passes an entry to the follower, and wakes the callers of awaitVersion.
func (c *Cluster) apply(entry *protocol.Snapshot) error {
	if err := c.follower.Apply(entry.GetVersion(), entry.GetSwitches()); err != nil {
		return fmt.Errorf("%w: version %d: %w", errDamaged, entry.GetVersion(), err)
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	close(c.advanced)
	c.applied = entry.GetVersion()
	c.advanced = make(chan struct{})
	return nil
}
