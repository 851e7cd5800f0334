package remote

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"

	"volur/testbed/fleet"
	"volur/testbed/image"
	"volur/testbed/lab/internal/plan"
)

// imageDigests has the digest of each image that a machine's hosts need, by its reference in the topology.
type imageDigests map[string]string

// imagesOn returns the references of the images that a machine's hosts run.
func imagesOn(p *plan.Plan, machine int) (references []string) {
	for i, host := range p.Topology().Hosts {
		if host.Runtime.Image != "" && p.Distribution.Placement.Hosts[i] == machine {
			references = append(references, host.Runtime.Image)
		}
	}
	slices.Sort(references)
	return slices.Compact(references)
}

// pullImages puts every machine's images into the operator's cache. So the machines need no registry and no login, and
// all machines of one architecture run the same image, even if its tag moves meanwhile.
func (l *launcher) pullImages(ctx context.Context) error {
	byArchitecture := map[string]imageDigests{}
	for machine, architecture := range l.architectures {
		if byArchitecture[architecture] == nil {
			byArchitecture[architecture] = imageDigests{}
		}
		pulled := byArchitecture[architecture]
		l.images[machine] = imageDigests{}
		for _, reference := range imagesOn(l.plan, machine) {
			if pulled[reference] == "" {
				digest, err := l.pullImage(ctx, reference, architecture)
				if err != nil {
					return fmt.Errorf("machine %s: %w", l.logins[machine].Name, err)
				}
				pulled[reference] = digest
			}
			l.images[machine][reference] = pulled[reference]
		}
	}
	return nil
}

func (l *launcher) pullImage(ctx context.Context, reference, architecture string) (string, error) {
	options := image.Options{Architecture: architecture}
	if l.plan.ImageProgress != nil {
		options.Progress = func(done, total int64) { l.plan.ImageProgress(reference, done, total) }
	}
	return image.Pull(ctx, reference, options)
}

// sendImages gives each machine those of its images that its cache lacks.
func (l *launcher) sendImages(ctx context.Context) error {
	return l.onAllMachines(func(machine int, login *fleet.Login) error {
		for _, digest := range slices.Compact(slices.Sorted(maps.Values(l.images[machine]))) {
			if err := sendImage(ctx, l.plan.Name, login, digest); err != nil {
				return err
			}
		}
		return nil
	})
}

// sendImage has a session to itself, in which the machine says whether it has the image, and then gets it if not.
func sendImage(ctx context.Context, lab string, login *fleet.Login, digest string) error {
	session, err := login.Start(ctx, partRole, verbImage, lab, digest)
	if err != nil {
		return err
	}
	var isCached bool
	if err := session.Receive(&isCached); err != nil || isCached {
		return cmp.Or(err, session.Close())
	}
	return session.Upload(func(to io.Writer) error { return image.Export(digest, to) })
}

// receiveImage is a machine's side of sendImage.
func receiveImage(ctx context.Context, session *fleet.Session, digest string) error {
	isCached := image.IsCached(digest)
	if err := session.Send(isCached); err != nil || isCached {
		return err
	}
	received, err := image.Import(ctx, session)
	if err == nil && received != digest {
		return fmt.Errorf("the image %s arrived as %s: remove it with `volur image rm`", digest, received)
	}
	return err
}

// unpack unpacks the images that a machine has been sent.
func (d imageDigests) unpack(ctx context.Context) (map[string]*image.Image, error) {
	images := map[string]*image.Image{}
	for reference, digest := range d {
		unpacked, err := image.Fetch(ctx, digest, image.Options{})
		if err != nil {
			return nil, fmt.Errorf("%s: %w", reference, err)
		}
		images[reference] = &unpacked
	}
	return images, nil
}
