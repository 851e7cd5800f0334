// Package cluster holds what the replicas of a service share through etcd: the log of versions, the addresses of the
// hosts' daemons, and which replica is the leader.
//
// This package is not part of Volur's public API, and may change in any release.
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

// The keys in etcd, which all follow Config.Prefix. docs/replicas.md describes them.
const (
	formatKey   = "format"
	headKey     = "head"
	snapshotKey = "snapshot"

	// These are prefixes of many keys each.
	logKeys     = "log/"
	chunkKeys   = "part/"
	hostKeys    = "host/"
	replicaKeys = "replica/"
)

// formatVersion is the version of the layout of those keys.
const formatVersion = 1

const (
	callTimeout    = time.Second
	connectTimeout = 10 * time.Second
	retryPause     = 50 * time.Millisecond
)

// Config says how to reach etcd.
type Config struct {
	// Endpoints lists the addresses of etcd's members.
	Endpoints []string
	// Prefix keeps one fabric's keys apart from all others.
	Prefix string
	// CA, Cert and Key are the paths of PEM files, for an etcd that needs TLS.
	CA, Cert, Key string
	// Advertise is the address at which the other replicas reach this one.
	Advertise string
}

// Follower receives what a Cluster reads from etcd. Its methods are called by one goroutine at a time.
type Follower interface {
	// Apply receives the changes of the next version. If versions are skipped, all the changes are whole states.
	Apply(version uint64, changes []*protocol.Change) error
	// SetHost receives the address of a host's hostd.
	SetHost(name, address string)
}

// Cluster is one replica's connection to the state that all replicas share.
type Cluster struct {
	config   Config
	etcd     *clientv3.Client
	follower Follower

	// mutex guards the remaining fields.
	mutex sync.Mutex
	// applied is the last version that the follower has applied.
	applied uint64
	// advanced is closed and replaced whenever applied grows.
	advanced chan struct{}
	// confirmedAt is when etcd last showed that this replica had every version.
	confirmedAt time.Time
	// Every write from failingSince to lastFailureAt has failed. Both are zero after a write that succeeded.
	failingSince, lastFailureAt time.Time
	// replicas holds the live replicas, keyed by their leases.
	replicas map[string]replica
}

// Join connects to etcd. The follower receives nothing until Run is called. The digest identifies the topology, and
// Join refuses a prefix that is in use for another topology.
func Join(ctx context.Context, config Config, digest []byte, follower Follower) (*Cluster, error) {
	tlsConfig, err := config.loadTLS()
	if err != nil {
		return nil, err
	}

	c := &Cluster{config: config, follower: follower, advanced: make(chan struct{}), replicas: map[string]replica{}}
	c.config.Prefix = strings.TrimSuffix(config.Prefix, "/") + "/"
	c.etcd, err = clientv3.New(clientv3.Config{
		Endpoints:            config.Endpoints,
		TLS:                  tlsConfig,
		Logger:               zap.NewNop(),
		DialOptions:          []grpc.DialOption{grpc.WithNoProxy()},
		DialKeepAliveTime:    10 * time.Second,
		DialKeepAliveTimeout: callTimeout,
	})
	if err != nil {
		return nil, fmt.Errorf("connect to etcd: %w", err)
	}

	if err := c.claimPrefix(ctx, fmt.Sprintf("volur-cluster %d %x", formatVersion, digest)); err != nil {
		_ = c.etcd.Close() // The first error is the one to report.
		return nil, err
	}
	return c, nil
}

// loadTLS returns the TLS settings for etcd, or nil if the config has none.
func (c Config) loadTLS() (*tls.Config, error) {
	if c.CA+c.Cert+c.Key == "" {
		return nil, nil
	}
	tlsConfig := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.CA != "" {
		tlsConfig.RootCAs = x509.NewCertPool()
		if text, _ := os.ReadFile(c.CA); !tlsConfig.RootCAs.AppendCertsFromPEM(text) {
			return nil, input.Errorf("no certificate can be read from %s: give etcd.ca as a PEM file", c.CA)
		}
	}
	if c.Cert+c.Key != "" {
		own, err := tls.LoadX509KeyPair(c.Cert, c.Key)
		if err != nil {
			return nil, input.Errorf("cannot read the key for etcd, so give etcd.cert and etcd.key in PEM: %w", err)
		}
		tlsConfig.Certificates = []tls.Certificate{own}
	}
	return tlsConfig, nil
}

// key joins the prefix and some names into a key.
func (c *Cluster) key(names ...string) string { return c.config.Prefix + strings.Join(names, "") }

// claimPrefix sets up the keys under an unused prefix. If the prefix is in use, its format key must have this value.
func (c *Cluster) claimPrefix(ctx context.Context, format string) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()

	key := c.key(formatKey)
	ifUnused := []clientv3.Cmp{clientv3.Compare(clientv3.CreateRevision(key), "=", 0)}
	thenSetUp := []clientv3.Op{clientv3.OpPut(key, format), clientv3.OpPut(c.key(headKey), sortable(0))}
	elseRead := []clientv3.Op{clientv3.OpGet(key)}
	answer, err := c.doWithRetries(ctx, clientv3.OpTxn(ifUnused, thenSetUp, elseRead))
	if err != nil {
		endpoints := strings.Join(c.config.Endpoints, ", ")
		return fmt.Errorf("etcd does not answer at %s, so check that most of its members run: %w", endpoints, err)
	}
	if answer.Txn().Succeeded {
		return nil
	}

	if found := answer.Txn().Responses[0].GetResponseRange().Kvs[0].Value; string(found) != format {
		return input.Errorf("etcd has another topology or format under %s: give this fabric a prefix of its own",
			c.config.Prefix)
	}
	return nil
}

// doWithRetries repeats an operation until etcd answers or ctx ends. An attempt that failed may still have taken
// effect, so the operation must be safe to repeat.
func (c *Cluster) doWithRetries(ctx context.Context, op clientv3.Op) (clientv3.OpResponse, error) {
	conditions, _, _ := op.Txn()
	isWrite := op.IsPut() || len(conditions) > 0 // This package's transactions write only if they have a condition.
	lastError := ""
	for {
		callCtx, cancel := context.WithTimeout(ctx, callTimeout)
		answer, err := c.etcd.Do(callCtx, op)
		cancel()
		if isWrite && ctx.Err() == nil {
			c.recordWrite(err)
		}

		if err == nil || !pause(ctx, retryPause) {
			return answer, err
		}
		if err.Error() != lastError {
			slog.Warn("a call to etcd failed, and will be tried again", "error", err)
			lastError = err.Error()
		}
	}
}

// recordWrite notes the outcome of a write, for IsCurrent.
func (c *Cluster) recordWrite(err error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if err == nil {
		c.failingSince = time.Time{}
		c.lastFailureAt = time.Time{}
		return
	}
	c.lastFailureAt = time.Now()
	if c.failingSince.IsZero() {
		c.failingSince = c.lastFailureAt
	}
}

// pause waits for a duration. It returns false if ctx ends first.
func pause(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return true
	}
}

// SetHost stores the address of a host's hostd in etcd, where every replica will read it.
func (c *Cluster) SetHost(ctx context.Context, name, address string) error {
	_, err := c.doWithRetries(ctx, clientv3.OpPut(c.key(hostKeys, name), address))
	return err
}

// Close closes the connections to etcd.
func (c *Cluster) Close() { _ = c.etcd.Close() }
