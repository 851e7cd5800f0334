package compat

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/protobuf/proto"

	"volur/service/protocol"
)

// freeAddress returns an address on loopback that nothing listens on.
func freeAddress(t testing.TB) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

// startService runs a service for the stored lab's topology, with its files in folder, and returns its address.
func startService(o *observation, folder, flags string) string {
	address := freeAddress(o)
	volur(o, "enrol service service --keys "+folder)

	path := filepath.Join(folder, "service.yaml")
	topology := absolute(o, o.stored("lab/topology.yaml"))
	config := fmt.Sprintf("{version: 1, topology: %q, key: service.pem, listen: %q}", topology, address)
	must(o, os.WriteFile(path, []byte(config), 0o600))

	start(o, volurCommand(o, "service --config "+path+" "+flags))
	return address
}

// A service that starts on a release's versions file must reserve only versions above those in the file.
func TestStoredVersionsFile(t *testing.T) {
	guard(t, "stored-versions", func(o *observation) {
		folder := o.TempDir()
		path := filepath.Join(folder, "service.versions")
		stored := readFile(o, o.stored("service.versions"))
		must(o, os.WriteFile(path, []byte(stored), 0o600))

		startService(o, folder, "")
		eventually(o, "the service has raised the number in the release's versions file", func() bool {
			return readFile(o, path) != stored
		})
		o.add("versions file: the service goes on above it", lastNumber(o, readFile(o, path)) > lastNumber(o, stored))
	})
}

func lastNumber(t testing.TB, text string) uint64 {
	words := strings.Fields(text)
	number, err := strconv.ParseUint(words[len(words)-1], 10, 64)
	must(t, err)
	return number
}

// A replica that starts on a release's keys in etcd must give hosts the state that those keys hold.
func TestStoredKeysInEtcd(t *testing.T) {
	if _, err := exec.LookPath("etcd"); err != nil && os.Getenv("CI") == "" {
		t.Skip("needs etcd: `make test` installs it")
	}
	guard(t, "stored-etcd", func(o *observation) {
		etcd := startEtcd(o)
		var entries []json.RawMessage
		must(o, json.Unmarshal([]byte(readFile(o, o.stored("etcd.json"))), &entries))
		for _, entry := range entries {
			status, answer := request(o, http.MethodPost, etcd+"/v3/kv/put", "", string(entry))
			if status != http.StatusOK {
				o.Fatalf("etcd refuses %s: %s", entry, answer)
			}
		}

		folder := o.TempDir()
		address := startService(o, folder, "--etcd "+strings.TrimPrefix(etcd, "http://"))
		state := pullState(o, folder, address)

		o.add("keys in etcd: version", state.GetVersion())
		for _, change := range state.GetSwitches() {
			// The fields are named one by one, so that a field which is added later leaves the digest as it is.
			known := &protocol.Change{
				Hash:        change.GetHash(),
				GroupKind:   change.GetGroupKind(),
				Ports:       change.GetPorts(),
				Groups:      change.GetGroups(),
				Routes:      change.GetRoutes(),
				RouteGroups: change.GetRouteGroups(),
			}
			encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(known)
			must(o, err)

			summary := fmt.Sprintf("version %d, digest %.8x", change.GetTo(), sha256.Sum256(encoded))
			o.add(fmt.Sprint("keys in etcd: the state of switch ", change.GetSwitch()), summary)
		}
	})
}

// startEtcd runs an empty etcd on loopback, and returns its URL.
func startEtcd(t testing.TB) string {
	clients := "http://" + freeAddress(t)
	peers := "http://" + freeAddress(t)
	start(t, command(t, "etcd",
		"--data-dir", filepath.Join(t.TempDir(), "etcd"), "--logger", "zap", "--log-level", "error",
		"--listen-client-urls", clients, "--advertise-client-urls", clients,
		"--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers, "--initial-cluster", "default="+peers))

	eventually(t, "etcd is healthy", func() bool {
		status, _ := request(t, http.MethodGet, clients+"/health", "", "")
		return status == http.StatusOK
	})
	return clients
}

// pullState asks a service for the whole state, as a hostd does. The folder has the service's keys.
func pullState(t testing.TB, folder, address string) *protocol.Snapshot {
	volur(t, "enrol host a --keys "+folder)
	keyFile := filepath.Join(folder, "a.pem")
	key, err := tls.LoadX509KeyPair(keyFile, keyFile)
	must(t, err)

	authority := x509.NewCertPool()
	authority.AppendCertsFromPEM([]byte(readFile(t, filepath.Join(folder, "authority.pem"))))
	config := &tls.Config{Certificates: []tls.Certificate{key}, RootCAs: authority, ServerName: "service"}

	secure := grpc.WithTransportCredentials(credentials.NewTLS(config))
	connection, err := grpc.NewClient(address, secure, grpc.WithNoProxy())
	must(t, err)
	defer connection.Close()

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	// No update follows this version, so the service answers with the whole state.
	pull := &protocol.PullRequest{Since: 1 << 62}
	state, err := protocol.NewStateClient(connection).Pull(ctx, pull, grpc.WaitForReady(true))
	if err != nil {
		t.Fatalf("the service has found no whole state in the release's keys: %v", err)
	}
	return state
}
