// Package keys enrols daemons, and has them know each other by mutual TLS.
package keys

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"volur/internal/input"
)

// Role is what a daemon is enrolled as.
type Role string

// The roles.
const (
	Service Role = "service"
	Switch  Role = "switch"
	Host    Role = "host"
)

const authorityFile = "authority.pem"

// Enrol writes NAME.pem in a folder: all that a daemon needs to speak for those nodes, or for all if
// there are none. It makes the folder's authority the first time.
func Enrol(folder, name string, role Role, nodes []string) (path string, err error) {
	path = filepath.Join(folder, name+".pem")
	if filepath.Base(path) != name+".pem" || name+".pem" == authorityFile {
		return "", input.Errorf("%q cannot name a key file: use a plain name other than authority", name)
	}
	authority, err := authorityOf(folder)
	if err != nil {
		return "", err
	}
	template := &x509.Certificate{
		Subject:  pkix.Name{CommonName: name, Organization: nodes},
		DNSNames: []string{string(role)}, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	}
	err = issue(path, template, &authority)
	if errors.Is(err, fs.ErrExist) {
		err = input.Errorf("%s exists: remove it or choose another name", path)
	}
	return path, err
}

func authorityOf(folder string) (tls.Certificate, error) {
	path := filepath.Join(folder, authorityFile)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "Volur"}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign}
	if err := issue(path, template, nil); err != nil && !errors.Is(err, fs.ErrExist) {
		return tls.Certificate{}, err
	}
	return read(path)
}

// issue writes a new key, its certificate and that of its issuer, which is itself if nil.
func issue(path string, template *x509.Certificate, issuer *tls.Certificate) error {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	// Machines' clocks need not agree, so a key is good at any time. To revoke one, make a new authority.
	template.NotBefore = time.Unix(0, 0)
	template.NotAfter = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: private}
	}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, public, issuer.PrivateKey)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	if err := errors.Join(certificateErr, keyErr); err != nil {
		return err
	}
	text := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
	for _, der := range append([][]byte{certificate}, issuer.Certificate...) {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...)
	}
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(text)
	return errors.Join(err, file.Close())
}

func read(path string) (tls.Certificate, error) {
	if info, err := os.Stat(path); err == nil && info.Mode().Perm()&0o077 != 0 {
		return tls.Certificate{}, input.Errorf("others can read the key %s: run `chmod 600 %[1]s`", path)
	}
	certificate, err := tls.LoadX509KeyPair(path, path)
	if err != nil {
		return certificate, input.Errorf("cannot read the key %s, so make one with `volur enrol`: %w", path, err)
	}
	return certificate, nil
}

// Identity is a daemon's key, and the authority that it trusts.
type Identity struct {
	own       tls.Certificate
	authority *x509.CertPool
}

// Load reads what Enrol wrote for a role.
func Load(path string, role Role) (*Identity, error) {
	own, err := read(path)
	if err != nil {
		return nil, err
	}
	authority, err := x509.ParseCertificate(own.Certificate[len(own.Certificate)-1])
	if err != nil || !slices.Contains(own.Leaf.DNSNames, string(role)) {
		return nil, input.Errorf("%s is not the key of a %s: make one with `volur enrol %[2]s`", path, role)
	}
	identity := &Identity{own, x509.NewCertPool()}
	identity.authority.AddCert(authority)
	return identity, nil
}

// Credentials are for either end of a connection to a daemon in the role of server.
func (i *Identity) Credentials(server Role) credentials.TransportCredentials {
	return credentials.NewTLS(&tls.Config{
		Certificates: []tls.Certificate{i.own}, MinVersion: tls.VersionTLS13,
		RootCAs: i.authority, ServerName: string(server), ClientCAs: i.authority, ClientAuth: tls.RequireAndVerifyClientCert,
	})
}

// Authorise returns an error unless the caller of an RPC is enrolled in the role, and for these nodes.
func Authorise(ctx context.Context, role Role, nodes ...string) error {
	caller, _ := peer.FromContext(ctx)
	var info credentials.TLSInfo
	if caller != nil {
		info, _ = caller.AuthInfo.(credentials.TLSInfo)
	}
	if len(info.State.VerifiedChains) == 0 || !slices.Contains(info.State.VerifiedChains[0][0].DNSNames, string(role)) {
		return status.Error(codes.PermissionDenied, fmt.Sprintf("only a %s may do that", role))
	}
	subject := info.State.VerifiedChains[0][0].Subject
	for _, node := range nodes {
		if len(subject.Organization) > 0 && !slices.Contains(subject.Organization, node) {
			return status.Errorf(codes.PermissionDenied, "%s is not enrolled for %s", subject.CommonName, node)
		}
	}
	return nil
}
