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

// measureUpdates times how long a link that goes down takes to be known to every host. A lab's one
// hostd would make that one update, so here each host has a key, a session and a state of its own.
func measureUpdates(ctx context.Context, preset string) (figures sample, err error) {
	l, err := lab.Up(ctx, preset, lab.Options{Name: labName(), WithoutHostd: []string{"all"}})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, lab.Down(l.Name)) }()
	err = netns.Do(l.Namespace, func() (err error) {
		figures, err = measureIn(updatesRole)(ctx, l.Name)
		return err
	})
	return figures, err
}

var updatesRole = reexec.Register("bench-updates", func(ctx context.Context, args []string) error {
	const trials = 100
	l, err := lab.Open(args[0])
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	hosts := &listeningHosts{changed: make(chan struct{}, 1)}
	if err := hosts.subscribe(ctx, l); err != nil {
		return err
	}
	status, err := l.Status(ctx)
	if err != nil {
		return err
	}
	var updated, converged []float64
	version := hosts.await(ctx, 1)
	for trial := 0; trial < trials && ctx.Err() == nil; trial++ {
		link := status.Links[len(l.Hosts)+trial%(len(status.Links)-len(l.Hosts))]
		began := time.Now()
		if _, err := l.AddFault(ctx, control.Fault{Kind: control.OnLink, Nodes: []string{link.A, link.B}, Down: true}); err != nil {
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
	return json.NewEncoder(os.Stdout).Encode(sample{UpdateP50: quantile(updated, 0.5), UpdateP99: quantile(updated, 0.99), ConvergedP99: quantile(converged, 0.99)})
})

type listeningHosts struct {
	subscribers []*client.Subscriber
	changed     chan struct{}
}

func (h *listeningHosts) subscribe(ctx context.Context, l *lab.Lab) error {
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
			Service: []string{l.ServiceAddress}, Identity: identity, Hosts: []string{host.Name}, Updates: updates,
			Counts: func() []*protocol.PathCount { return nil }, Changed: h.changed,
		})
		h.subscribers = append(h.subscribers, subscriber)
		go func() { _ = subscriber.Run(ctx) }() // await shows a failure
	}
	return nil
}

// await returns once every host holds at least that version, with the version of the last.
func (h *listeningHosts) await(ctx context.Context, version uint64) (held uint64) {
	for i := 0; i < len(h.subscribers) && ctx.Err() == nil; {
		if _, snapshot := h.subscribers[i].Current(); snapshot != nil && snapshot.Version >= version {
			i, held = i+1, snapshot.Version
			continue
		}
		select {
		case <-h.changed:
		case <-ctx.Done():
		}
	}
	return held
}
