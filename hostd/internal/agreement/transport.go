package agreement

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"volur/service/protocol"
)

// The gRPC connection to another hostd may itself cross the fault that is to be escaped. So a call that gets no answer
// soon is made again over a new gRPC connection, whose port gives it another path.
const (
	firstTimeout = 100 * time.Millisecond
	// timeoutStep is how much longer each further attempt waits.
	timeoutStep = firstTimeout / 2
	maxAttempts = 12
)

// A Transport carries proposals to the hostd that serves a host.
//
// It has no state of its own. Any goroutine may call it that does not hold the connection lock.
type Transport struct {
	server    *Server
	peers     *protocol.Pool
	addressOf func(host string) string
}

// NewTransport returns a Transport that hands proposals for this hostd's own hosts straight to server. It sends all
// others through peers, to the address that addressOf returns for the host.
func NewTransport(server *Server, peers *protocol.Pool, addressOf func(host string) string) *Transport {
	return &Transport{server: server, peers: peers, addressOf: addressOf}
}

// Send delivers a proposal to the hostd of a host, and returns nil once that hostd has accepted it.
func (t *Transport) Send(ctx context.Context, host string, proposal *protocol.Proposal) error {
	if t.server.local.Hosts.Has(host) {
		return t.server.accept(proposal, func(string) error { return nil })
	}

	var conn *grpc.ClientConn
	var err error
	timeout := firstTimeout
	for range maxAttempts {
		// Passing the connection that has just failed makes Conn replace it.
		conn, err = t.peers.Conn(t.addressOf(host), conn)
		if err != nil {
			return err
		}

		call, cancel := context.WithTimeout(ctx, timeout)
		_, err = protocol.NewPeerClient(conn).Agree(call, proposal)
		cancel()

		code := status.Code(err)
		if code == codes.AlreadyExists {
			return errPortTaken
		}
		isUnanswered := code == codes.DeadlineExceeded || code == codes.Unavailable || code == codes.Canceled
		if !isUnanswered || ctx.Err() != nil {
			return err
		}
		timeout += timeoutStep
	}
	return fmt.Errorf("the hostd of %s does not answer: %w", host, err)
}
