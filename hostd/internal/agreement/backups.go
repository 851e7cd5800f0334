package agreement

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"time"

	"volur/bpf"
	"volur/hostd/internal/accounting"
	"volur/hostd/internal/ways"
	"volur/topo/predict"
)

const (
	// undoWindow is how long after a move to a backup path the host programs may still undo it.
	undoWindow = 200 * time.Millisecond
	// maxFallbackHoldDown is the longest that a connection stays without new ways after it has fallen back.
	maxFallbackHoldDown = 2 * time.Minute
)

// RefreshBackups starts an agreement in the background for each connection that has no backup paths, has used one, or
// has stale ones. Only the poll loop calls it, with the connection lock held.
func (c *Client) RefreshBackups(ctx context.Context, network *predict.Network) {
	maps.DeleteFunc(c.states, func(conn *accounting.Connection, state *connectionState) bool {
		return conn.IsClosed && !state.isBusy
	})
	if c.config.Connections.OpenCount() == 0 || !c.config.Reroutes() {
		return
	}

	avoidedSerial := c.config.Avoided().Serial
	for conn := range c.config.Connections.Open() {
		if !c.CanMove(conn) || c.isBalanced(conn) {
			continue
		}
		state := c.stateOf(conn)
		state.noteFallback(conn.Flow, c.config.Connections.PolledAt().Time)
		isStale := state.stateVersion != network.Version() || state.avoidedSerial != avoidedSerial
		hasUsedBackup := conn.Flow.WaySetSerial == state.setSerial && conn.Flow.WayIndex != 0
		if (isStale || hasUsedBackup) && !c.mustWait(conn, state) {
			// If too many agreements are under way, a later poll tries again.
			state.isBusy = c.background.TryGo(func() error {
				c.agreeOnBackups(ctx, conn, state)
				return nil
			})
		}
	}
}

// noteFallback holds a connection down if it has newly fallen back to its plain way, and twice as long each time.
// Something on its paths may refuse all rewritten ports, and then each further move costs it a retransmission.
func (s *connectionState) noteFallback(flow *bpf.Flow, now time.Time) {
	if flow.WayIndex != bpf.PlainWay || flow.WaySetSerial == s.fallbackSerial {
		return
	}
	s.fallbackSerial = flow.WaySetSerial
	s.fallbackHoldDown = min(max(holdDown, 2*s.fallbackHoldDown), maxFallbackHoldDown)
	s.holdUntil = now.Add(s.fallbackHoldDown)
}

// ClearHoldDowns lets every connection agree again at once, as it should when the suspects have changed.
// The caller holds the connection lock.
func (c *Client) ClearHoldDowns() {
	for _, state := range c.states {
		state.holdUntil = time.Time{}
	}
}

// Wait returns once the agreements in the background have ended. The poll loop calls it last, without the lock.
func (c *Client) Wait() {
	_ = c.background.Wait() // Their errors are counted, and not returned.
}

// Failures returns how many agreements in the background have failed. It needs no lock.
func (c *Client) Failures() uint64 {
	return c.failures.Load()
}

// isBalanced reports whether a policy chooses a connection's paths, so that it needs no backup paths.
func (c *Client) isBalanced(conn *accounting.Connection) bool {
	hasWaySet := conn.Flow.WaySetSerial != 0
	return !hasWaySet && conn.Flow.MayBalance(conn.Endpoint.Tuple) && c.config.BalancesTo(conn.Endpoint.Peer)
}

// mustWait reports whether it is too early for a connection's next automatic agreement.
func (c *Client) mustWait(conn *accounting.Connection, state *connectionState) bool {
	now := c.config.Connections.PolledAt()
	mayUndoMove := conn.Flow.WayIndex != 0 && now.Since(conn.Flow.MovedAt) < undoWindow
	return state.isBusy || now.Time.Before(state.holdUntil) || mayUndoMove
}

// agreeOnBackups runs one automatic agreement, which also takes the connection off suspects.
func (c *Client) agreeOnBackups(ctx context.Context, conn *accounting.Connection, state *connectionState) {
	choose := func(finder *ways.Finder, current bpf.Way, abandoned []bpf.Way) ([]bpf.Way, error) {
		first := finder.AvoidSuspects(current, &state.preferred)
		return finder.WithBackups(first, ways.MaxBackups, abandoned...), nil
	}

	err := c.agree(ctx, conn, state, choose)
	if err != nil && !errors.Is(err, errNoHostd) && ctx.Err() == nil {
		c.failures.Add(1)
		slog.Debug("no backup paths", "host", conn.Endpoint.Host, "peer", conn.Endpoint.Peer, "error", err)
	}
}
