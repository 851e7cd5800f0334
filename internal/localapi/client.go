// Package localapi is how the command line talks to a daemon: with JSON over HTTP, on a Unix socket that only root can
// open.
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

// responseTimeout is how long a daemon may take to begin its response.
const responseTimeout = 30 * time.Second

// A Client talks to one daemon. It keeps no connection open between requests.
type Client struct {
	// daemon is the daemon's name, for errors.
	daemon string
	http   http.Client
}

// NewClient returns a Client for the named daemon, whose socket is at path.
func NewClient(daemon, path string) *Client {
	return NewClientWithDialer(daemon, func(ctx context.Context) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
		if err != nil && ctx.Err() == nil {
			return nil, fmt.Errorf("%s %w", daemon, ErrNotRunning)
		}
		return conn, err
	})
}

// NewClientWithDialer returns a Client for the named daemon that calls connect to open each connection.
func NewClientWithDialer(daemon string, connect func(context.Context) (net.Conn, error)) *Client {
	transport := &http.Transport{
		DialContext:           func(ctx context.Context, _, _ string) (net.Conn, error) { return connect(ctx) },
		DisableKeepAlives:     true,
		ResponseHeaderTimeout: responseTimeout,
	}
	return &Client{daemon: daemon, http: http.Client{Transport: transport}}
}

// Send makes a request with body as JSON. It returns a successful response, whose Body the caller must close, and turns
// any other into an error.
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
		return nil, errors.Unwrap(err) // The wrapper only adds the URL, which is made up.
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}

	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body) // If the message is cut off, its beginning still helps.
	message := strings.TrimSpace(string(text))
	if response.StatusCode == http.StatusBadRequest {
		return nil, input.Errorf("%s", message)
	}
	return nil, fmt.Errorf("%s: %s", c.daemon, message)
}

// Call makes a request and decodes the JSON of its response.
func Call[T any](ctx context.Context, c *Client, method, path string, body any) (result T, err error) {
	response, err := c.Send(ctx, method, path, body)
	if err != nil {
		return result, err
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&result)
	return result, err
}

// ListenerPID returns the ID of the process that listens on the socket at path, and whether there is one.
func ListenerPID(path string) (pid int, listens bool) {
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
