package hostd

import (
	"context"
	"errors"
	"fmt"
	"time"

	"volur/bpf"
	"volur/hostd/control"
	"volur/internal/input"
	"volur/topo/predict"
)

// move is the operator's moving of live connections.
func (d *hostd) move(ctx context.Context, network *predict.Network, m control.Move) ([]control.Flow, error) {
	if _, err := predict.TopologyOf(network).Host(m.Dst); err != nil {
		return nil, err
	}
	if err := d.serves(m.Src); err != nil {
		return nil, err
	}
	d.mutex.Lock()
	d.poll(network)
	matching := d.connectionsOf(func(c *connection) bool {
		return c.host == m.Src && c.peer == m.Dst && d.isMovable(c) &&
			(m.SrcPort == 0 || m.SrcPort == c.tuple.LocalPort) && (m.DstPort == 0 || m.DstPort == c.tuple.RemotePort)
	})
	d.mutex.Unlock()
	if len(matching) == 0 {
		return nil, input.Errorf("%s has made no such connection to %s that is open: `volur flows %[1]s` lists them, and the host that connected comes first", m.Src, m.Dst)
	}
	for _, c := range matching {
		if err := d.moveOne(ctx, c, predict.Goal{Via: m.Via, ReverseVia: m.ReverseVia}); err != nil {
			return nil, err
		}
	}
	d.mutex.Lock()
	defer d.mutex.Unlock()
	return d.describe(network, matching), nil
}

func (d *hostd) moveOne(ctx context.Context, c *connection, goal predict.Goal) (err error) {
	const tries = 8
	for range tries {
		if err := d.awaitTurn(ctx, c); err != nil {
			return err
		}
		// A port that the server has refused stays among our aliases for a moment, and so is not chosen again.
		err = d.agree(ctx, c, d.towards(goal))
		if !errors.Is(err, errPortTaken) {
			break
		}
	}
	return err
}

func (d *hostd) awaitTurn(ctx context.Context, c *connection) error {
	for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
		d.mutex.Lock()
		wasFree := !c.agreeing
		c.agreeing = true
		d.mutex.Unlock()
		if wasFree {
			return nil
		}
	}
	return ctx.Err()
}

func (d *hostd) towards(goal predict.Goal) chooser {
	return func(f *wayFinder, present bpf.Way, _ []bpf.Way) ([]bpf.Way, error) {
		var way bpf.Way
		var err error
		switch {
		case f.alone && goal.ReverseVia != nil:
			return nil, fmt.Errorf("%s %w", f.connection.peer, errNoHostd)
		case goal.Via != nil || goal.ReverseVia != nil:
			way, err = f.steer(present, goal)
		default:
			ways := f.withSpares(present, 1)
			way = ways[len(ways)-1]
			if way == present {
				err = input.Errorf("there is no other path from %s to %s", f.connection.host, f.connection.peer)
			}
		}
		if err == nil {
			f.connection.home, f.connection.displaced = way, false
		}
		if err != nil || !d.programs.Reroutes() {
			return []bpf.Way{way}, err
		}
		return f.withSpares(way, spareCount), nil
	}
}
