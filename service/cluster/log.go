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
	// SnapshotEvery is how many versions pass between two snapshots. The log keeps between that and twice as many.
	SnapshotEvery = 256

	// etcd takes up to 1.5 MB at once, so a larger entry lies in parts, and its value only names them.
	largestValue = 1 << 20
	inParts      = "parts "
)

// numbered writes a version so that keys sort by it.
func numbered(version uint64) string { return fmt.Sprintf("%020d", version) }

// Append offers changes as a version. It returns once that version has been applied, and reports
// whether these changes made it: of all replicas' offers for one version, etcd takes one.
func (c *Cluster) Append(ctx context.Context, version uint64, changes []*protocol.Change) (won bool, err error) {
	value, err := c.store(ctx, version, changes)
	if err != nil {
		return false, err
	}
	head := c.key(headKey)
	entry := c.key(logKeys, numbered(version))
	answer, err := c.commit(ctx, clientv3.OpTxn(
		[]clientv3.Cmp{clientv3.Compare(clientv3.Value(head), "=", numbered(version-1))},
		[]clientv3.Op{clientv3.OpPut(head, numbered(version)), clientv3.OpPut(entry, value)}, []clientv3.Op{clientv3.OpGet(entry)}))
	if err != nil {
		return false, err
	}
	won = answer.Txn().Succeeded
	if !won { // an earlier try may have won without our hearing of it
		theirs := answer.Txn().Responses[0].GetResponseRange().Kvs
		won = len(theirs) == 1 && string(theirs[0].Value) == value
	}
	return won, c.await(ctx, version)
}

// Snapshot saves the whole state of a version, and trims the log. It leaves enough for a replica that is only a little behind.
func (c *Cluster) Snapshot(ctx context.Context, version uint64, whole []*protocol.Change) error {
	value, err := c.store(ctx, version, whole)
	if err != nil {
		return err
	}
	key := c.key(snapshotKey)
	kept := numbered(max(version, SnapshotEvery) - SnapshotEvery)
	_, err = c.commit(ctx, clientv3.OpTxn(
		[]clientv3.Cmp{clientv3.Compare(clientv3.Value(c.key(headKey)), "<", numbered(version+SnapshotEvery))},
		[]clientv3.Op{
			clientv3.OpPut(key, value),
			clientv3.OpDelete(c.key(logKeys), clientv3.WithRange(c.key(logKeys, kept))), clientv3.OpDelete(c.key(partKeys), clientv3.WithRange(c.key(partKeys, kept))),
		}, nil))
	return err
}

// store returns the value of an entry, once any parts that it names are written.
func (c *Cluster) store(ctx context.Context, version uint64, changes []*protocol.Change) (string, error) {
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(&protocol.Snapshot{Version: version, Switches: changes})
	if err != nil || len(encoded) <= largestValue {
		return string(encoded), err
	}
	name := fmt.Sprintf("%s/%x/", numbered(version), sha256.Sum256(encoded))
	for at := 0; at < len(encoded) && err == nil; at += largestValue {
		_, err = c.commit(ctx, clientv3.OpPut(c.key(partKeys, name, numbered(uint64(at))), string(encoded[at:min(len(encoded), at+largestValue)])))
	}
	return inParts + name, err
}

var errDamaged = errors.New("an entry in etcd is damaged")

// load reads an entry from its value, as of a revision.
func (c *Cluster) load(ctx context.Context, value []byte, revision int64) (*protocol.Snapshot, error) {
	if name, hasParts := bytes.CutPrefix(value, []byte(inParts)); hasParts {
		parts, err := c.etcd.Get(ctx, c.key(partKeys, string(name)), clientv3.WithPrefix(), clientv3.WithRev(revision))
		if err != nil {
			return nil, err
		}
		value = nil
		for _, part := range parts.Kvs {
			value = append(value, part.Value...)
		}
	}
	entry := new(protocol.Snapshot)
	if proto.Unmarshal(value, entry) != nil || entry.GetVersion() == 0 {
		return nil, errDamaged
	}
	return entry, nil
}

func (c *Cluster) position() (applied uint64, advanced <-chan struct{}) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.applied, c.advanced
}

func (c *Cluster) await(ctx context.Context, version uint64) error {
	for applied, advanced := c.position(); applied < version; applied, advanced = c.position() {
		select {
		case <-advanced:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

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
