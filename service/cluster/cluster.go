// Package cluster is what the replicas of a service share through etcd: the log of versions, the hosts'
// addresses, and which of them leads.
package cluster

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"

	"volur/internal/input"
	"volur/service/protocol"
)

// The keys, under the prefix. docs/replicas.md describes them.
const (
	formatKey, headKey, snapshotKey           = "format", "head", "snapshot"
	logKeys, partKeys, hostKeys, replicaKeys  = "log/", "part/", "host/", "replica/"
	formatVersion                             = 1
	callPatience, retryPause, connectPatience = time.Second, 50 * time.Millisecond, 10 * time.Second
)

// Config says how to reach etcd.
type Config struct {
	Endpoints []string
	// Prefix keeps one fabric's keys apart from all others.
	Prefix string
	// CA, Cert and Key are PEM files, for an etcd that wants TLS.
	CA, Cert, Key string
	// Advertise is where the other replicas reach this one.
	Advertise string
}

// Follower is told what the cluster holds, by one goroutine.
type Follower interface {
	// Apply takes the next version, or any later one if all its changes are whole.
	Apply(version uint64, changes []*protocol.Change) error
	SetHost(name, address string)
}

// Cluster is one replica's hold on it.
type Cluster struct {
	config   Config
	etcd     *clientv3.Client
	follower Follower

	mutex   sync.Mutex
	applied uint64
	// advanced is closed when that grows.
	advanced chan struct{}
	// confirmed is when etcd last showed that nothing was missing.
	confirmed time.Time
	// Writes have been failing from the first of these times to the second.
	failingSince, failedAt time.Time
	replicas               map[string]replica
}

// Join connects, and has the follower catch up. It refuses a prefix that holds another topology, which the digest stands for.
func Join(ctx context.Context, config Config, digest []byte, follower Follower) (*Cluster, error) {
	secure, err := config.tls()
	if err != nil {
		return nil, err
	}
	c := &Cluster{config: config, follower: follower, advanced: make(chan struct{}), replicas: map[string]replica{}}
	c.config.Prefix = strings.TrimSuffix(config.Prefix, "/") + "/"
	c.etcd, err = clientv3.New(clientv3.Config{
		Endpoints: config.Endpoints, TLS: secure, Logger: zap.NewNop(), DialOptions: []grpc.DialOption{grpc.WithNoProxy()},
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: callPatience,
	})
	if err != nil {
		return nil, fmt.Errorf("connect to etcd: %w", err)
	}
	if err := c.claimPrefix(ctx, fmt.Sprintf("volur-cluster %d %x", formatVersion, digest)); err != nil {
		_ = c.etcd.Close() // the cause matters more
		return nil, err
	}
	return c, nil
}

func (c Config) tls() (*tls.Config, error) {
	if c.CA+c.Cert+c.Key == "" {
		return nil, nil
	}
	secure := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.CA != "" {
		secure.RootCAs = x509.NewCertPool()
		if text, _ := os.ReadFile(c.CA); !secure.RootCAs.AppendCertsFromPEM(text) {
			return nil, input.Errorf("no certificate can be read from %s: give etcd's authority in PEM", c.CA)
		}
	}
	if c.Cert+c.Key != "" {
		own, err := tls.LoadX509KeyPair(c.Cert, c.Key)
		if err != nil {
			return nil, input.Errorf("cannot read the key for etcd, so give both cert and key in PEM: %w", err)
		}
		secure.Certificates = []tls.Certificate{own}
	}
	return secure, nil
}

func (c *Cluster) key(parts ...string) string { return c.config.Prefix + strings.Join(parts, "") }

func (c *Cluster) claimPrefix(ctx context.Context, format string) error {
	ctx, cancel := context.WithTimeout(ctx, connectPatience)
	defer cancel()
	key := c.key(formatKey)
	answer, err := c.commit(ctx, clientv3.OpTxn(
		[]clientv3.Cmp{clientv3.Compare(clientv3.CreateRevision(key), "=", 0)},
		[]clientv3.Op{clientv3.OpPut(key, format), clientv3.OpPut(c.key(headKey), numbered(0))}, []clientv3.Op{clientv3.OpGet(key)}))
	if err != nil {
		return fmt.Errorf("etcd does not answer at %s, so check that most of its members run: %w", strings.Join(c.config.Endpoints, ", "), err)
	}
	if !answer.Txn().Succeeded && string(answer.Txn().Responses[0].GetResponseRange().Kvs[0].Value) != format {
		return input.Errorf("etcd has another topology or format under %s: give this fabric a prefix of its own", c.config.Prefix)
	}
	return nil
}

// commit tries an operation until etcd answers or ctx ends. One that failed may have been done, so it must be safe to repeat.
func (c *Cluster) commit(ctx context.Context, op clientv3.Op) (clientv3.OpResponse, error) {
	conditions, _, _ := op.Txn()
	for last := ""; ; {
		call, cancel := context.WithTimeout(ctx, callPatience)
		answer, err := c.etcd.Do(call, op)
		cancel()
		if ctx.Err() == nil && (op.IsPut() || len(conditions) > 0) {
			c.noteWrite(err)
		}
		if err == nil || !pause(ctx, retryPause) {
			return answer, err
		} else if err.Error() != last {
			slog.Warn("a call to etcd failed, and will be tried again", "error", err)
			last = err.Error()
		}
	}
}

func (c *Cluster) noteWrite(err error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if err == nil {
		c.failingSince, c.failedAt = time.Time{}, time.Time{}
	} else if c.failedAt = time.Now(); c.failingSince.IsZero() {
		c.failingSince = c.failedAt
	}
}

// pause reports whether ctx has lasted.
func pause(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return true
	}
}

// SetHost has all replicas learn the address of a host's daemon.
func (c *Cluster) SetHost(ctx context.Context, name, address string) error {
	_, err := c.commit(ctx, clientv3.OpPut(c.key(hostKeys, name), address))
	return err
}

// Close ends the connections.
func (c *Cluster) Close() { _ = c.etcd.Close() }
