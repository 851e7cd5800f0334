package image

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"

	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/remote/transport"

	"volur/internal/input"
)

func openRegistry(ctx context.Context, ref name.Reference, architecture string) (*source, error) {
	login, err := findLogin(ctx, ref.Context())
	if err != nil {
		return nil, err
	}
	s, err := readManifest(ref, architecture, remote.WithContext(ctx), remote.WithAuth(login.authenticator))
	if err != nil {
		return nil, explainRegistryError(err, ref, login)
	}
	return s, nil
}

func readManifest(ref name.Reference, architecture string, options ...remote.Option) (*source, error) {
	descriptor, err := remote.Get(ref, options...)
	if err != nil {
		return nil, err
	}
	if !descriptor.MediaType.IsIndex() {
		image, err := descriptor.Image()
		if err != nil {
			return nil, err
		}
		return sourceOf(image)
	}
	index, err := descriptor.ImageIndex()
	if err != nil {
		return nil, err
	}
	manifest, err := index.IndexManifest()
	if err != nil {
		return nil, err
	}
	return sourceAmong(index, manifest.Manifests, architecture)
}

func explainRegistryError(err error, ref name.Reference, login login) error {
	registry := ref.Context().RegistryStr()
	if cause := networkCause(err); cause != nil {
		return fmt.Errorf("%s cannot be reached (%w): check the name and the network, or use docker-archive:FILE",
			registry, cause)
	}
	refusal, isRefusal := errors.AsType[*transport.Error](err)
	if !isRefusal {
		return err
	}
	switch refusal.StatusCode {
	case http.StatusNotFound:
		return input.Errorf("%s has no such image: check the name and the tag", registry)
	case http.StatusTooManyRequests:
		return fmt.Errorf("%s has had too many requests: try later, or run `docker login %[1]s`", registry)
	case http.StatusUnauthorized, http.StatusForbidden:
		// Registries do not tell strangers which images exist.
		if login.file == "" {
			return input.Errorf("%s has no such image, or wants a login: check the name, or run `docker login %[1]s`",
				registry)
		}
		return input.Errorf("%s refuses the login from %s for this image: check the name, or run `docker login %[1]s`",
			registry, login.file)
	}
	return err
}

// networkCause returns the failure of the network that is behind an error, if there is one.
func networkCause(err error) error {
	if cause, ok := errors.AsType[*net.DNSError](err); ok {
		return errors.New(cause.Err)
	}
	if cause, ok := errors.AsType[*net.OpError](err); ok {
		return cause.Err
	}
	return nil
}
