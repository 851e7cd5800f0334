// Package keys issues the daemons' keys, and lets daemons authenticate each other by mutual TLS.
//
// A daemon's certificate has the daemon's role as its DNS name. It lists the hosts or switches that the daemon may
// speak for as its organisations.
//
// This package is not part of Volur's public API, and may change in any release.
package keys

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"os"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"volur/internal/input"
)

// Role is the kind of daemon that a key is for.
type Role string

// The roles. Both switchd and the agent have the role Switch.
const (
	Service Role = "service"
	Switch  Role = "switch"
	Host    Role = "host"
)

// readKeyFile loads a key and its certificates. It refuses a file that anyone but its owner has access to.
func readKeyFile(path string) (tls.Certificate, error) {
	if info, err := os.Stat(path); err == nil && info.Mode().Perm()&0o077 != 0 {
		return tls.Certificate{}, input.Errorf("others can read the key %s: run `chmod 600 %[1]s`", path)
	}
	certificate, err := tls.LoadX509KeyPair(path, path)
	if err != nil {
		return certificate, input.Errorf("cannot read the key %s, so make one with `volur enrol`: %w", path, err)
	}
	return certificate, nil
}

// Identity is a daemon's key, and the certificate authority that the daemon trusts.
type Identity struct {
	own       tls.Certificate
	authority *x509.CertPool
}

// Load reads a key file that Enrol wrote. It fails if the key is for another role.
func Load(path string, role Role) (*Identity, error) {
	own, err := readKeyFile(path)
	if err != nil {
		return nil, err
	}
	lastInChain := own.Certificate[len(own.Certificate)-1]
	authority, err := x509.ParseCertificate(lastInChain)
	if err != nil || !hasRole(own.Leaf, role) {
		return nil, input.Errorf("%s is not the key of a %s: make one with `volur enrol %[2]s`", path, role)
	}

	identity := &Identity{own: own, authority: x509.NewCertPool()}
	identity.authority.AddCert(authority)
	return identity, nil
}

func hasRole(certificate *x509.Certificate, role Role) bool {
	return slices.Contains(certificate.DNSNames, string(role))
}

// Credentials returns the TLS settings for either end of a gRPC connection whose server has the given role.
func (i *Identity) Credentials(server Role) credentials.TransportCredentials {
	return credentials.NewTLS(&tls.Config{
		Certificates: []tls.Certificate{i.own},
		MinVersion:   tls.VersionTLS13,
		RootCAs:      i.authority,
		ServerName:   string(server),
		ClientCAs:    i.authority,
		ClientAuth:   tls.RequireAndVerifyClientCert,
	})
}

// Authorise returns an error unless the caller of an RPC has the given role, and may speak for all the given nodes.
func Authorise(ctx context.Context, role Role, nodes ...string) error {
	certificate := callerCertificate(ctx)
	if certificate == nil || !hasRole(certificate, role) {
		return status.Errorf(codes.PermissionDenied, "only a %s may do that", role)
	}

	name := certificate.Subject.CommonName
	allowed := certificate.Subject.Organization // An empty list allows every node.
	for _, node := range nodes {
		if len(allowed) > 0 && !slices.Contains(allowed, node) {
			return status.Errorf(codes.PermissionDenied, "%s is not enrolled for %s", name, node)
		}
	}
	return nil
}

// callerCertificate returns the verified certificate of an RPC's caller, or nil if there is none.
func callerCertificate(ctx context.Context) *x509.Certificate {
	caller, _ := peer.FromContext(ctx)
	if caller == nil {
		return nil
	}
	info, _ := caller.AuthInfo.(credentials.TLSInfo)
	if len(info.State.VerifiedChains) == 0 {
		return nil
	}
	return info.State.VerifiedChains[0][0]
}
