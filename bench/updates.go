package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"volur/internal/machine/netns"
	"volur/internal/machine/reexec"
	"volur/service/client"
	"volur/service/keys"
	"volur/service/protocol"
	"volur/switchd/control"
	"volur/testbed/lab"
)

// measureUpdates times how long a link that goes down takes to be known to every host. A lab has a single
// hostd, which would need only one update. So here each host has a key, a session and a state of its own.
func measureUpdates(ctx context.Context, preset string) (figures sample, err error) {
	l, err := lab.Up(ctx, preset, lab.Options{Name: labName(), WithoutHostd: []string{"all"}})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, lab.Down(l.Name)) }()

	err = netns.Do(l.Namespace, func() (err error) {
		figures, err = inSubprocess(updatesRole)(ctx, l.Name)
		return err
	})
	return figures, err
}

// updatesRole runs in the lab's namespace. It takes links between switches down and up again, one at a time.
var updatesRole = reexec.Register("bench-updates", func(ctx context.Context, args []string) error {
	const trials = 100
	l, err := lab.Open(args[0])
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()

	hosts := &subscribedHosts{changed: make(chan struct{}, 1)}
	if err := hosts.subscribe(ctx, l); err != nil {
		return err
	}
	status, err := l.Status(ctx)
	if err != nil {
		return err
	}
	fabricLinks := status.Links[len(l.Hosts):]

	// Each change of a link makes two versions: one for the failover, and one for the new routes.
	var updated, converged []float64
	version := hosts.await(ctx, 1)
	for trial := 0; trial < trials && ctx.Err() == nil; trial++ {
		link := fabricLinks[trial%len(fabricLinks)]
		fault := control.Fault{Kind: control.OnLink, Nodes: []string{link.A, link.B}, Down: true}
		began := time.Now()
		if _, err := l.AddFault(ctx, fault); err != nil {
			return err
		}
		hosts.await(ctx, version+1)
		updated = append(updated, milliseconds(time.Since(began)))
		hosts.await(ctx, version+2)
		converged = append(converged, milliseconds(time.Since(began)))

		if _, err := l.ClearFaults(ctx, nil); err != nil {
			return err
		}
		version = hosts.await(ctx, version+4)
	}
	if ctx.Err() != nil {
		return fmt.Errorf("the hosts were not updated: %w", ctx.Err())
	}
	return json.NewEncoder(os.Stdout).Encode(updateFigures(updated, converged))
})

// subscribedHosts has a subscription to the service for each host of a lab.
type subscribedHosts struct {
	subscribers []*client.Subscriber
	// changed is signalled when any host's switch state changes.
	changed chan struct{}
}

func (h *subscribedHosts) subscribe(ctx context.Context, l *lab.Lab) error {
	for _, host := range l.Hosts {
		key, err := keys.Enrol(l.KeysFolder(), host.Name, keys.Host, []string{host.Name})
		if err != nil {
			return err
		}
		identity, keyErr := keys.Load(key, keys.Host)
		updates, socketErr := net.ListenPacket("udp", "127.0.0.1:0")
		if err := errors.Join(keyErr, socketErr); err != nil {
			return err
		}

		subscriber := client.NewSubscriber(client.Subscription{
			Service:  []string{l.ServiceAddress},
			Identity: identity,
			Hosts:    []string{host.Name},
			Updates:  updates,
			Counts:   func() []*protocol.PathCount { return nil },
			Changed:  h.changed,
		})
		h.subscribers = append(h.subscribers, subscriber)
		go func() { _ = subscriber.Run(ctx) }() // A failure shows as a timeout in await.
	}
	return nil
}

// await waits until every host holds at least the given version, and returns the version that the last host holds.
func (h *subscribedHosts) await(ctx context.Context, version uint64) (held uint64) {
	for i := 0; i < len(h.subscribers) && ctx.Err() == nil; {
		if _, snapshot := h.subscribers[i].Current(); snapshot != nil && snapshot.Version >= version {
			held = snapshot.Version
			i++
			continue
		}
		select {
		case <-h.changed:
		case <-ctx.Done():
		}
	}
	return held
}
