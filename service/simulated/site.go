package simulated

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"volur/service/keys"
)

// Site runs etcd and replicas of the service on this machine.
type Site struct {
	// Folder holds the servers' keys, configs, data and logs. The caller creates it, and Close removes it.
	Folder string
	// Etcd lists the members of etcd that have been started.
	Etcd []*Server
	// Replicas lists the services that have been started.
	Replicas []*Server
}

// StartEtcd starts a new etcd cluster with the given number of members. It runs the etcd in PATH, such as Debian's.
func (s *Site) StartEtcd(ctx context.Context, members int) error {
	addresses, err := freeAddresses(2 * members)
	if err != nil {
		return err
	}
	clientAddresses := addresses[:members]
	peerAddresses := addresses[members:]

	var cluster []string
	for i, address := range peerAddresses {
		cluster = append(cluster, fmt.Sprintf("etcd%d=http://%s", i, address))
	}

	for i, address := range clientAddresses {
		name, peerURL, _ := strings.Cut(cluster[i], "=")
		args := []string{
			"--name", name,
			"--data-dir", filepath.Join(s.Folder, name),
			"--initial-cluster", strings.Join(cluster, ","),
			"--listen-peer-urls", peerURL,
			"--initial-advertise-peer-urls", peerURL,
			"--listen-client-urls", "http://" + address,
			"--advertise-client-urls", "http://" + address,
		}
		member := &Server{
			Address: address,
			logPath: filepath.Join(s.Folder, name+".log"),
			command: func() *exec.Cmd { return exec.CommandContext(ctx, "etcd", args...) },
		}
		s.Etcd = append(s.Etcd, member)
		if err := member.Start(); err != nil {
			return err
		}
	}
	return nil
}

// StartReplicas starts count services, and waits until all answer. They use the site's etcd if it has been started.
// The lines of YAML in settings are added to each config file. The function command returns the command that runs a
// service, given the path of its config file.
func (s *Site) StartReplicas(ctx context.Context, count int, settings string, command func(string) *exec.Cmd) error {
	addresses, err := freeAddresses(count)
	if err != nil {
		return err
	}
	if len(s.Etcd) > 0 {
		settings += "\netcd: {endpoints: [" + strings.Join(Addresses(s.Etcd), ", ") + "]}"
	}

	for _, address := range addresses {
		if err := s.startReplica(address, settings, command); err != nil {
			return err
		}
	}
	for _, replica := range s.Replicas {
		if err := replica.awaitReady(ctx); err != nil {
			return err
		}
	}
	return nil
}

// startReplica writes the key and the config file of one service, and starts it.
func (s *Site) startReplica(address, settings string, command func(string) *exec.Cmd) error {
	name := fmt.Sprint("service", len(s.Replicas))
	base := filepath.Join(s.Folder, name)
	replica := &Server{
		Address:     address,
		controlPath: base + ".sock",
		logPath:     base + ".log",
		command:     func() *exec.Cmd { return command(base + ".yaml") },
	}
	s.Replicas = append(s.Replicas, replica)

	if _, err := keys.Enrol(s.Folder, name, keys.Service, nil); err != nil {
		return err
	}
	const configFormat = "version: 1\nkey: %s.pem\ncontrol: %[1]s.sock\nlisten: %s\n%s\n"
	config := fmt.Appendf(nil, configFormat, name, address, settings)
	if err := os.WriteFile(base+".yaml", config, 0o600); err != nil {
		return err
	}
	return replica.Start()
}

// freeAddresses returns loopback addresses with distinct TCP ports that were free a moment ago.
func freeAddresses(count int) (addresses []string, err error) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close() // Each port is held until the end, so that none is given out twice.
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses, nil
}

// Identity enrols a daemon with the site's certificate authority, and returns its key.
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
