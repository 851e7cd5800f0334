// Package protocol defines the messages between the switches, the hosts and the service (volur.proto). It also converts
// switch state and suspects to and from those messages, encrypts datagrams, and sets up gRPC connections.
//
// This package is not part of Volur's public API, and may change in any release.
package protocol

import (
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/keepalive"

	"volur/service/keys"
)

//go:generate sh generate.sh

const (
	maxMessageSize    = 1 << 30
	keepaliveInterval = 10 * time.Second

	// ReplicaTimeout is how long a service may be silent before its clients go to another replica or to a standby.
	ReplicaTimeout = 5 * time.Second
)

// Dial returns a connection to a daemon that must have the given role. It connects when it is first used, and again
// whenever it breaks.
func Dial(address string, identity *keys.Identity, server keys.Role) (*grpc.ClientConn, error) {
	retry := backoff.Config{BaseDelay: 10 * time.Millisecond, Multiplier: 1.5, Jitter: 0.2, MaxDelay: time.Second}
	return grpc.NewClient("passthrough:///"+address,
		grpc.WithTransportCredentials(identity.Credentials(server)),
		grpc.WithNoProxy(),
		grpc.WithReadBufferSize(0), // TLS has a read buffer of its own.
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessageSize), grpc.WaitForReady(true)),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: keepaliveInterval, Timeout: keepaliveInterval}),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: 5 * time.Second}),
	)
}

// NewServer returns a gRPC server for a daemon in the given role. It accepts connections only from enrolled daemons.
func NewServer(identity *keys.Identity, own keys.Role) *grpc.Server {
	return grpc.NewServer(
		grpc.Creds(identity.Credentials(own)),
		grpc.MaxRecvMsgSize(maxMessageSize),
		grpc.WaitForHandlers(true),
		grpc.ReadBufferSize(0), // TLS has a read buffer of its own, and there may be ten thousand connections.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: keepaliveInterval / 2}),
	)
}
