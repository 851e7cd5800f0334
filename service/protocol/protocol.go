// Package protocol is the protocol between switches, hosts and the state service.
package protocol

import (
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/keepalive"

	"volur/service/keys"
)

//go:generate sh -c "protoc --plugin=protoc-gen-go=$(go tool -n protoc-gen-go) --plugin=protoc-gen-go-grpc=$(go tool -n protoc-gen-go-grpc) --go_out=paths=source_relative:. --go-grpc_out=paths=source_relative:. volur.proto"

const (
	largestMessage = 1 << 30
	keepAlive      = 10 * time.Second

	// ReplicaPatience is how long a replica may be silent before its daemons go to another.
	ReplicaPatience = 5 * time.Second
)

// Dial returns a connection to a daemon in the given role. It is made when first used, and again whenever it breaks.
func Dial(address string, identity *keys.Identity, server keys.Role) (*grpc.ClientConn, error) {
	return grpc.NewClient("passthrough:///"+address, grpc.WithTransportCredentials(identity.Credentials(server)), grpc.WithNoProxy(), grpc.WithReadBufferSize(0),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(largestMessage), grpc.WaitForReady(true)),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: keepAlive, Timeout: keepAlive}),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff: backoff.Config{BaseDelay: 10 * time.Millisecond, Multiplier: 1.5, Jitter: 0.2, MaxDelay: time.Second}, MinConnectTimeout: 5 * time.Second,
		}))
}

// NewServer returns a server that talks only to enrolled daemons.
func NewServer(identity *keys.Identity, own keys.Role) *grpc.Server {
	return grpc.NewServer(grpc.Creds(identity.Credentials(own)), grpc.MaxRecvMsgSize(largestMessage), grpc.WaitForHandlers(true),
		grpc.ReadBufferSize(0), // TLS has one of its own, and there may be ten thousand connections
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: keepAlive / 2}))
}
