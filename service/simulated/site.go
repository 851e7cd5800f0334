package simulated

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"volur/internal/localapi"
	"volur/service/keys"
)

// Site is a folder, and the servers that run from it.
type Site struct {
	Folder string
	// Etcd and Replicas have one each for every member and service that was started.
	Etcd, Replicas []*Server
}

// Server is a process that listens on loopback.
type Server struct {
	Address string
	control string
	command func() *exec.Cmd
	log     string
	running *exec.Cmd
}

// Start starts it, as again after Kill.
func (s *Server) Start() error {
	log, err := os.OpenFile(s.log, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := s.command()
	cmd.Stdout, cmd.Stderr = log, log
	err = cmd.Start()
	if err == nil {
		s.running = cmd
	}
	return err
}

// Process is nil unless it has been started and not killed.
func (s *Server) Process() *os.Process {
	if s.running == nil {
		return nil
	}
	return s.running.Process
}

// Kill ends it without warning.
func (s *Server) Kill() {
	if s.running != nil {
		_, _ = s.running.Process.Kill(), s.running.Wait()
		s.running = nil
	}
}

// Log is what it has said.
func (s *Server) Log() string {
	text, _ := os.ReadFile(s.log) // nothing, if it never ran
	return string(text)
}

// Addresses returns that of each server.
func Addresses(servers []*Server) (addresses []string) {
	for _, s := range servers {
		addresses = append(addresses, s.Address)
	}
	return addresses
}

func freeAddresses(count int) (addresses []string, err error) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses, nil
}

// StartEtcd starts a new cluster of Debian's etcd.
func (s *Site) StartEtcd(ctx context.Context, members int) error {
	addresses, err := freeAddresses(2 * members)
	var cluster []string
	for i := 0; i < members && err == nil; i++ {
		cluster = append(cluster, fmt.Sprintf("etcd%d=http://%s", i, addresses[members+i]))
	}
	for i := 0; i < members && err == nil; i++ {
		name, peerURL, _ := strings.Cut(cluster[i], "=")
		s.Etcd = append(s.Etcd, &Server{Address: addresses[i], log: filepath.Join(s.Folder, name+".log"), command: func() *exec.Cmd {
			return exec.CommandContext(ctx, "etcd", "--name", name, "--data-dir", filepath.Join(s.Folder, name), "--initial-cluster", strings.Join(cluster, ","),
				"--listen-peer-urls", peerURL, "--initial-advertise-peer-urls", peerURL, "--listen-client-urls", "http://"+addresses[i], "--advertise-client-urls", "http://"+addresses[i])
		}})
		err = s.Etcd[i].Start()
	}
	return err
}

// StartReplicas starts services with these lines in their config files, and waits until all answer. With StartEtcd before, they use that.
func (s *Site) StartReplicas(ctx context.Context, count int, settings string, command func(config string) *exec.Cmd) error {
	addresses, err := freeAddresses(count)
	if len(s.Etcd) > 0 {
		settings += "\netcd: {endpoints: [" + strings.Join(Addresses(s.Etcd), ", ") + "]}"
	}
	for i := 0; i < count && err == nil; i++ {
		name := fmt.Sprint("service", len(s.Replicas))
		path := filepath.Join(s.Folder, name)
		server := &Server{Address: addresses[i], log: path + ".log", command: func() *exec.Cmd { return command(path + ".yaml") }}
		server.control, s.Replicas = path+".sock", append(s.Replicas, server)
		_, err = keys.Enrol(s.Folder, name, keys.Service, nil)
		config := fmt.Appendf(nil, "version: 1\nkey: %s.pem\ncontrol: %[1]s.sock\nlisten: %s\n%s\n", name, server.Address, settings)
		err = errors.Join(err, os.WriteFile(path+".yaml", config, 0o600))
		if err == nil {
			err = server.Start()
		}
	}
	for i := 0; i < len(s.Replicas) && err == nil; i++ {
		err = s.Replicas[i].awaitAnswer(ctx)
	}
	return err
}

// Operator returns a client of a service's socket.
func (s *Server) Operator() *localapi.Client { return localapi.NewClient("service", s.control) }

func (s *Server) awaitAnswer(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		if _, err := localapi.Call[struct{}](ctx, s.Operator(), http.MethodGet, "/status", nil); err == nil {
			return nil
		}
	}
	return fmt.Errorf("the service at %s does not answer: %s", s.Address, s.Log())
}

// Identity enrols a daemon.
func (s *Site) Identity(name string, role keys.Role) (*keys.Identity, error) {
	path, err := keys.Enrol(s.Folder, name, role, nil)
	if err != nil {
		return nil, err
	}
	return keys.Load(path, role)
}

// Close kills all servers, and removes the folder.
func (s *Site) Close() error {
	for _, server := range slices.Concat(s.Replicas, s.Etcd) {
		server.Kill()
	}
	return os.RemoveAll(s.Folder)
}
