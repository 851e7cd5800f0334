package keys

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"volur/internal/input"
)

// authorityFile holds the key of a folder's certificate authority.
const authorityFile = "authority.pem"

// Enrol writes the key file NAME.pem in a folder, and returns its path. With that file a daemon may speak for the given
// hosts or switches, or for all of them if none is given. The first call for a folder also creates the folder's
// certificate authority.
func Enrol(folder, name string, role Role, nodes []string) (path string, err error) {
	path = filepath.Join(folder, name+".pem")
	if filepath.Base(path) != name+".pem" || name+".pem" == authorityFile {
		return "", input.Errorf("%q cannot name a key file: use a plain name other than authority", name)
	}
	authority, err := loadOrCreateAuthority(folder)
	if err != nil {
		return "", err
	}

	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: name, Organization: nodes},
		DNSNames:    []string{string(role)},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	}
	err = issue(path, template, &authority)
	if errors.Is(err, fs.ErrExist) {
		err = input.Errorf("%s exists: remove it or choose another name", path)
	}
	return path, err
}

func loadOrCreateAuthority(folder string) (tls.Certificate, error) {
	path := filepath.Join(folder, authorityFile)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: "Volur"},
		IsCA:                  true,
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageCertSign,
	}
	if err := issue(path, template, nil); err != nil && !errors.Is(err, fs.ErrExist) {
		return tls.Certificate{}, err
	}
	return readKeyFile(path)
}

// issue creates a file with a new private key, its certificate, and the issuer's certificate. With a nil issuer, the
// certificate is self-signed. It fails with fs.ErrExist if the file exists.
func issue(path string, template *x509.Certificate, issuer *tls.Certificate) error {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}

	// Machines' clocks need not agree, so a certificate is valid at any time. To revoke one, make a new authority.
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
