package simulated

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"time"

	"volur/internal/localapi"
)

// Server is a member of etcd or a replica of the service, run as a process that listens on loopback.
type Server struct {
	// Address is where the server listens for its clients.
	Address string
	// controlPath is the path of a replica's control socket. A member of etcd has none.
	controlPath string
	logPath     string
	// command returns a new command for each start.
	command func() *exec.Cmd
	// running is nil unless the server has been started and not killed since.
	running *exec.Cmd
}

// Start starts the server's process. It may be called again after Kill.
func (s *Server) Start() error {
	log, err := os.OpenFile(s.logPath, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()

	cmd := s.command()
	cmd.Stdout = log
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		return err
	}
	s.running = cmd
	return nil
}

// Process returns the server's process, or nil if the server has not been started or has been killed.
func (s *Server) Process() *os.Process {
	if s.running == nil {
		return nil
	}
	return s.running.Process
}

// Kill ends the server's process with SIGKILL, and waits for it.
func (s *Server) Kill() {
	if s.running != nil {
		_ = s.running.Process.Kill()
		_ = s.running.Wait()
		s.running = nil
	}
}

// Log returns all that the server has written to its standard output and standard error.
func (s *Server) Log() string {
	text, _ := os.ReadFile(s.logPath) // There is no file if the server never ran.
	return string(text)
}

// Operator returns a client for the control socket of a replica.
func (s *Server) Operator() *localapi.Client { return localapi.NewClient("service", s.controlPath) }

// awaitReady waits until a replica answers on its control socket.
func (s *Server) awaitReady(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	for ctx.Err() == nil {
		if _, err := localapi.Call[struct{}](ctx, s.Operator(), http.MethodGet, "/status", nil); err == nil {
			return nil
		}
		time.Sleep(10 * time.Millisecond)
	}
	return fmt.Errorf("the service at %s does not answer: %s", s.Address, s.Log())
}

// Addresses returns the address of each server.
func Addresses(servers []*Server) (addresses []string) {
	for _, s := range servers {
		addresses = append(addresses, s.Address)
	}
	return addresses
}
