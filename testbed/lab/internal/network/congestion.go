package network

import (
	"errors"
	"io"
	"sync"

	"golang.org/x/sys/unix"

	"volur/hostd/congestion"
	"volur/internal/machine/netns"
)

// A congestionControl keeps the hosts' TCP congestion control loaded in the kernel while the hosts are being made.
type congestionControl struct {
	// name is "" if the hosts use the machine's default.
	name string

	mutex sync.Mutex
	// references keep the congestion control loaded until they are closed.
	references []io.Closer
}

// load makes sure that the kernel has the congestion control.
func (c *congestionControl) load() error {
	if c.name == "" {
		return nil
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	reference, err := congestion.Provide(c.name)
	if err != nil {
		return err
	}
	c.references = append(c.references, reference)
	return nil
}

// release drops the references. A namespace that has the congestion control as its default keeps it alive.
func (c *congestionControl) release() {
	for _, reference := range c.references {
		_ = reference.Close()
	}
}

// setAsDefault makes the congestion control the default of the calling thread's namespace.
//
// The kernel allows that only for congestion controls that unprivileged users may choose. For any other,
// setAsDefault returns the name, which the caller must set on the host's routes.
func (c *congestionControl) setAsDefault() (forRoutes string, err error) {
	const maxReloads = 10
	if c.name == "" {
		return "", nil
	}
	sysctl := map[string]string{"ipv4/tcp_congestion_control": c.name}
	err = netns.Sysctl(sysctl)

	// The congestion control can vanish if another lab had loaded it and has released it since.
	for reloads := 0; errors.Is(err, unix.ENOENT) && reloads < maxReloads; reloads++ {
		err = c.load()
		if err == nil {
			err = netns.Sysctl(sysctl)
		}
	}

	if errors.Is(err, unix.EPERM) {
		return c.name, nil
	}
	return "", err
}
