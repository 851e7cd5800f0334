package agreement

import (
	"context"
	"errors"
	"fmt"
	"time"

	"volur/bpf"
	"volur/hostd/internal/accounting"
	"volur/hostd/internal/ways"
	"volur/internal/input"
	"volur/topo/predict"
)

// maxMoveAttempts is how many ports a move tries while the server says that they are taken.
const maxMoveAttempts = 8

// Move puts a connection on a way that meets a goal. If the goal names no switches, it takes the way that shares the
// least with the current one. Any goroutine may call it that does not hold the connection lock.
func (c *Client) Move(ctx context.Context, conn *accounting.Connection, goal predict.Goal) error {
	for attempt := 1; ; attempt++ {
		state, err := c.claim(ctx, conn)
		if err != nil {
			return err
		}

		// A port that the server has refused stays among this end's aliases for a moment, so the next attempt
		// chooses another.
		err = c.agree(ctx, conn, state, c.chooserFor(goal, state))
		if !errors.Is(err, errPortTaken) || attempt == maxMoveAttempts {
			return err
		}
	}
}

// claim waits until a connection has no agreement under way, and marks it as busy.
func (c *Client) claim(ctx context.Context, conn *accounting.Connection) (*connectionState, error) {
	for ctx.Err() == nil {
		c.local.Lock.Lock()
		state := c.stateOf(conn)
		wasBusy := state.isBusy
		state.isBusy = true
		c.local.Lock.Unlock()

		if !wasBusy {
			return state, nil
		}
		time.Sleep(time.Millisecond)
	}
	return nil, ctx.Err()
}

// chooserFor returns the chooser of a move. The way that it finds becomes the connection's preferred way.
func (c *Client) chooserFor(goal predict.Goal, state *connectionState) chooser {
	return func(finder *ways.Finder, current bpf.Way, _ []bpf.Way) ([]bpf.Way, error) {
		way, err := findWay(finder, current, goal)
		if err != nil {
			return nil, err
		}

		state.preferred = ways.Preferred{Way: way}
		if !c.config.Reroutes() {
			return []bpf.Way{way}, nil
		}
		return finder.WithBackups(way, ways.MaxBackups), nil
	}
}

// findWay returns the way that Move should put a connection on.
func findWay(finder *ways.Finder, current bpf.Way, goal predict.Goal) (bpf.Way, error) {
	endpoint := finder.Endpoint
	if finder.PeerLacksHostd && goal.ReverseVia != nil {
		return bpf.Way{}, fmt.Errorf("%s %w", endpoint.Peer, errNoHostd)
	}
	if goal.Via != nil || goal.ReverseVia != nil {
		return finder.Steer(current, goal)
	}

	// The first backup path is the way that shares the least with the current one.
	withBackup := finder.WithBackups(current, 1)
	way := withBackup[len(withBackup)-1]
	if way == current {
		return bpf.Way{}, input.Errorf("there is no other path from %s to %s", endpoint.Host, endpoint.Peer)
	}
	return way, nil
}
