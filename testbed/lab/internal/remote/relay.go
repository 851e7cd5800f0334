package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"volur/internal/localapi"
)

// A relay begins by sending one of these bytes, which say whether it has connected to the daemon.
const (
	relayConnected = '+'
	relayNoDaemon  = '-'
)

// DaemonClient returns a client for the control socket of a daemon on the machine.
// Each connection is an SSH session with a relay there, so no daemon takes commands from the network.
func (m *Machine) DaemonClient(daemon string) *localapi.Client {
	return localapi.NewClientWithDialer(daemon, func(ctx context.Context) (net.Conn, error) {
		return m.DialDaemon(ctx, daemon)
	})
}

// DialDaemon connects to the control socket of a daemon on the machine. It is the operator's side of relay.
func (m *Machine) DialDaemon(ctx context.Context, daemon string) (net.Conn, error) {
	// ctx can cut the session only until the relay answers. After that, the HTTP transport closes it.
	sessionCtx, cutSession := context.WithCancel(context.WithoutCancel(ctx))
	stopWatching := context.AfterFunc(ctx, cutSession)
	defer stopWatching()

	session, err := m.start(sessionCtx, partRole, verbRelay, m.lab, daemon)
	if err != nil {
		return nil, err
	}
	var greeting [1]byte
	_, readErr := io.ReadFull(session, greeting[:])
	if readErr == nil && greeting[0] == relayConnected {
		return session, nil
	}

	notRunning := fmt.Errorf("%s on machine %s %w", daemon, m.login.Name, localapi.ErrNotRunning)
	err = cmp.Or(session.Close(), readErr, notRunning)
	m.noteOutage(err)
	return nil, err
}

// relay says whether a daemon listens on a socket, and then joins the socket to standard input and output.
func relay(socket string) error {
	conn, err := net.Dial("unix", socket)
	if err != nil {
		_, err = os.Stdout.Write([]byte{relayNoDaemon})
		return err
	}
	if _, err := os.Stdout.Write([]byte{relayConnected}); err != nil {
		return err
	}

	go func() {
		_, _ = io.Copy(conn, os.Stdin)
		_ = conn.Close()
	}()
	_, err = io.Copy(os.Stdout, conn)
	if errors.Is(err, net.ErrClosed) {
		return nil // The operator has closed the session.
	}
	return err
}
