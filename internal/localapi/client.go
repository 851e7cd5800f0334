// Package localapi is how the command line talks to a daemon: JSON over HTTP on a
// Unix socket that only root can open.
package localapi

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"volur/internal/input"
)

// ErrNotRunning is the cause when nothing listens on a daemon's socket.
var ErrNotRunning = errors.New("is not running")

const answerTimeout = 30 * time.Second

// Client talks to one daemon. It holds nothing open between calls.
type Client struct {
	daemon string
	http   http.Client
}

// NewClient returns a Client for the daemon of that name at a socket.
func NewClient(daemon, path string) *Client {
	return NewClientBy(daemon, func(ctx context.Context) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
		if err != nil && ctx.Err() == nil {
			return nil, fmt.Errorf("%s %w", daemon, ErrNotRunning)
		}
		return conn, err
	})
}

// NewClientBy returns one that makes each connection in a way of the caller's.
func NewClientBy(daemon string, connect func(context.Context) (net.Conn, error)) *Client {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) { return connect(ctx) }
	return &Client{daemon, http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true, ResponseHeaderTimeout: answerTimeout}}}
}

// Send makes a request and returns its response, if that is a success.
func (c *Client) Send(ctx context.Context, method, path string, body any) (*http.Response, error) {
	encoded, err := json.Marshal(body)
	if err != nil {
		return nil, input.Errorf("%w", err)
	}
	request, err := http.NewRequestWithContext(ctx, method, "http://"+c.daemon+"/v1"+path, bytes.NewReader(encoded))
	if err != nil {
		return nil, err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, errors.Unwrap(err) // without the made-up URL
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	defer response.Body.Close()
	message, _ := io.ReadAll(response.Body) // as much as came
	if response.StatusCode == http.StatusBadRequest {
		return nil, input.Errorf("%s", strings.TrimSpace(string(message)))
	}
	return nil, fmt.Errorf("%s: %s", c.daemon, strings.TrimSpace(string(message)))
}

// Call makes a request and decodes its answer.
func Call[T any](ctx context.Context, c *Client, method, path string, body any) (result T, err error) {
	response, err := c.Send(ctx, method, path, body)
	if err != nil {
		return result, err
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&result)
	return result, err
}

// Listener returns the process that listens on a socket, if one does.
func Listener(path string) (pid int, listens bool) {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return 0, false
	}
	defer unix.Close(fd)
	if unix.Connect(fd, &unix.SockaddrUnix{Name: path}) != nil {
		return 0, false
	}
	peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return 0, false
	}
	return int(peer.Pid), true
}
