package image

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"

	"volur/internal/input"
	"volur/testbed/fleet"
)

// A login is what Volur shows to a registry. The library's own keychain is not used, because under sudo it would read
// root's files and run credential helpers as root, which has no access to the user's keyring.
type login struct {
	authenticator authn.Authenticator
	// file is where the login was found. It is empty for an anonymous one.
	file string
}

// A loginFile is Docker's config.json or Podman's auth.json.
type loginFile struct {
	Auths       map[string]authn.AuthConfig `json:"auths"`
	CredHelpers map[string]string           `json:"credHelpers"`
	CredsStore  string                      `json:"credsStore"`
}

// loginFiles returns the files that may hold logins, in the order in which they are tried.
func loginFiles() []string {
	var files []string
	add := func(folder, file string) {
		if folder != "" {
			files = append(files, filepath.Join(folder, file))
		}
	}
	add(os.Getenv("REGISTRY_AUTH_FILE"), "")
	add(os.Getenv("DOCKER_CONFIG"), "config.json")
	add(os.Getenv("XDG_RUNTIME_DIR"), "containers/auth.json")
	add(os.Getenv("XDG_CONFIG_HOME"), "containers/auth.json")
	if sudoer := os.Getenv("SUDO_UID"); sudoer != "" {
		add("/run/user/"+sudoer, "containers/auth.json")
	}
	// Under sudo the second home is root's, where `sudo docker login` writes.
	for _, home := range []string{fleet.OperatorHome(), os.Getenv("HOME")} {
		add(home, ".docker/config.json")
		add(home, ".config/containers/auth.json")
	}
	return files
}

func findLogin(ctx context.Context, repository name.Repository) (login, error) {
	for _, file := range loginFiles() {
		text, err := os.ReadFile(file)
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
			continue
		}
		var logins loginFile
		if err == nil && len(bytes.TrimSpace(text)) > 0 {
			err = json.Unmarshal(text, &logins)
		}
		if err != nil {
			return login{}, input.Errorf("the logins in %s cannot be read (%v): correct or remove the file", file, err)
		}
		if config := logins.find(ctx, repository); config != (authn.AuthConfig{}) {
			return login{authenticator: authn.FromConfig(config), file: file}, nil
		}
	}
	return login{authenticator: authn.Anonymous}, nil
}

// find returns the file's login for a repository, or the zero value.
func (f loginFile) find(ctx context.Context, repository name.Repository) authn.AuthConfig {
	server := repository.RegistryStr()
	if server == name.DefaultRegistry {
		server = authn.DefaultAuthKey
	}
	if helper := cmp.Or(f.CredHelpers[server], f.CredsStore); helper != "" {
		if config, ok := askCredentialHelper(ctx, helper, server); ok {
			return config
		}
	}

	byScope := map[string]authn.AuthConfig{}
	for key, config := range f.Auths {
		if config.Password != "" || config.IdentityToken != "" || config.RegistryToken != "" {
			byScope[scopeOf(key)] = config
		}
	}
	// Podman can keep a login for a part of a registry. The narrowest one counts.
	for scope := repository.Name(); scope != "." && scope != "/"; scope = path.Dir(scope) {
		if config, ok := byScope[scope]; ok {
			return config
		}
	}
	return authn.AuthConfig{}
}

// scopeOf returns the registry, or the part of one, that a key of a login file stands for.
func scopeOf(key string) string {
	if _, address, isURL := strings.Cut(key, "://"); isURL {
		key, _, _ = strings.Cut(address, "/")
	}
	host, rest, _ := strings.Cut(key, "/")
	if registry, err := name.NewRegistry(host); err == nil {
		host = registry.Name()
	}
	return path.Join(host, rest)
}

// askCredentialHelper runs one of Docker's credential helpers as the operator. A helper that fails counts as having no
// login, so that a locked keyring does not stand in the way of a public image.
func askCredentialHelper(ctx context.Context, helper, server string) (authn.AuthConfig, bool) {
	cmd := exec.CommandContext(ctx, "docker-credential-"+helper, "get")
	fleet.RunAsOperator(cmd)
	cmd.Stdin = strings.NewReader(server)
	output, err := cmd.Output()
	var reply struct{ Username, Secret string }
	if err != nil || json.Unmarshal(output, &reply) != nil || reply.Secret == "" {
		return authn.AuthConfig{}, false
	}
	if reply.Username == "<token>" {
		return authn.AuthConfig{IdentityToken: reply.Secret}, true
	}
	return authn.AuthConfig{Username: reply.Username, Password: reply.Secret}, true
}
