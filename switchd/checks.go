package switchd

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"volur/dataplane"
	"volur/switchd/control"
)

// recheckInterval is the rest after a check that did not pass, so that its warning ends once the cause is fixed.
const recheckInterval = 10 * time.Second

// checks runs the link checks of all cables and tunnels, and keeps their results. Its zero value has no checks.
type checks struct {
	all []*runningCheck
	// notices are the warnings that hold for as long as switchd runs.
	notices []string
	// unchecked names the interfaces in zero-copy mode that lead to hosts, which answer no test frames.
	unchecked []string

	mutex sync.Mutex
	// changed is closed and replaced whenever a result is set.
	changed chan struct{}
}

type runningCheck struct {
	linkCheck
	// again ends the rest between two measurements.
	again chan struct{}
	// result and isResting are guarded by the mutex of checks.
	result    checkResult
	isResting bool
}

func (cs *checks) add(path *checkedPath, checker *dataplane.Checker, workers int) {
	c := &runningCheck{
		linkCheck: linkCheck{checkedPath: path, workers: workers, send: checker.Send, heard: checker.Heard},
		again:     make(chan struct{}, 1),
		result:    checkResult{state: control.CheckPending},
	}
	c.onUnanswered = func() { cs.set(c, checkResult{state: control.CheckUnanswered}, false) }
	cs.all = append(cs.all, c)
	cs.changed = make(chan struct{})
}

// run returns when every check has passed, or ctx ends.
func (cs *checks) run(ctx context.Context) {
	for _, warning := range cs.notices {
		slog.Warn(warning)
	}
	var running sync.WaitGroup
	for _, c := range cs.all {
		running.Go(func() { cs.repeatUntilPassed(ctx, c) })
	}
	running.Wait()
}

func (cs *checks) repeatUntilPassed(ctx context.Context, c *runningCheck) {
	for {
		result := c.measure(ctx)
		if ctx.Err() != nil {
			return
		}
		cs.set(c, result, true)
		if result.state == control.CheckPassed {
			return
		}

		// A far end that has never answered is left alone until it asks. Two ends that fail must not prompt each other.
		heard, timeout := c.heard, time.After(recheckInterval)
		if result.state == control.CheckUnanswered {
			timeout = nil
		} else {
			heard = nil
		}
		select {
		case frame := <-heard:
			c.takeIn(frame)
		case <-timeout:
		case <-c.again:
		case <-ctx.Done():
			return
		}
	}
}

func (cs *checks) set(c *runningCheck, result checkResult, isFinal bool) {
	cs.mutex.Lock()
	defer cs.mutex.Unlock()

	if result.state != c.result.state || !slices.Equal(result.lost, c.result.lost) {
		slog.Info("checked "+c.name, "interface", c.interfaces[0].name, "state", result.state)
		if warning := c.warning(result); warning != "" && len(c.zeroCopyInterfaces()) == 0 {
			slog.Warn(warning)
		}
	}
	c.result = result
	c.isResting = isFinal
	close(cs.changed)
	cs.changed = make(chan struct{})
}

// await returns once no check is pending, or ctx ends. The channel is closed at the next result after that.
func (cs *checks) await(ctx context.Context) (changed <-chan struct{}) {
	isPending := func(c *runningCheck) bool { return c.result.state == control.CheckPending }
	for {
		cs.mutex.Lock()
		anyPending := slices.ContainsFunc(cs.all, isPending)
		changed = cs.changed
		cs.mutex.Unlock()
		if !anyPending {
			return changed
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return changed
		}
	}
}

// repeatForTunnels starts anew the checks of tunnels that have not passed. Their results may be from before the other
// machine was ready.
func (cs *checks) repeatForTunnels() {
	cs.mutex.Lock()
	defer cs.mutex.Unlock()
	for _, c := range cs.all {
		if c.overhead > 0 && c.isResting && c.result.state != control.CheckPassed {
			c.result = checkResult{state: control.CheckPending}
			c.isResting = false
			select {
			case c.again <- struct{}{}:
			default:
			}
		}
	}
}

// fallbacks has, for each interface that is kept out of zero-copy mode, a sentence that says why.
type fallbacks map[string]string

func (f fallbacks) names() []string { return slices.Sorted(maps.Keys(f)) }

// awaitFallbacks returns the interfaces that lose frames in zero-copy mode, as soon as there are any. It returns none
// if ctx ends first. It calls isSound whenever all results so far speak for the modes in use.
func (cs *checks) awaitFallbacks(ctx context.Context, isSound func()) fallbacks {
	if !slices.ContainsFunc(cs.all, func(c *runningCheck) bool { return len(c.zeroCopyInterfaces()) > 0 }) {
		isSound()
		return nil
	}
	for changed := cs.await(ctx); ctx.Err() == nil; changed = cs.await(ctx) {
		if found := cs.suspects(); len(found) > 0 {
			return found
		}
		isSound()
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return nil
}

func (cs *checks) suspects() fallbacks {
	cs.mutex.Lock()
	defer cs.mutex.Unlock()
	found := fallbacks{}
	for _, c := range cs.all {
		for _, name := range c.zeroCopyInterfaces() {
			if c.result.isSuspect {
				found[name] = name + " has fallen back from zero-copy to copy mode: " + c.describeLoss(c.result)
			}
		}
	}
	return found
}

// describe returns the results.
func (cs *checks) describe() (list []control.LinkCheck) {
	cs.mutex.Lock()
	defer cs.mutex.Unlock()
	for _, c := range cs.all {
		list = append(list, control.LinkCheck{
			Across:    c.name,
			Interface: c.interfaces[0].name,
			State:     c.result.state,
			LostSizes: c.result.lost,
		})
	}
	return list
}

// warnings lists what the operator should know about the interfaces, cables and tunnels.
func (cs *checks) warnings() []string {
	cs.mutex.Lock()
	defer cs.mutex.Unlock()

	warnings := slices.Clone(cs.notices)
	unchecked := slices.Clone(cs.unchecked)
	for _, c := range cs.all {
		if warning := c.warning(c.result); warning != "" {
			warnings = append(warnings, warning)
		} else if c.result.state == control.CheckUnanswered {
			unchecked = append(unchecked, c.zeroCopyInterfaces()...)
		}
	}
	slices.Sort(unchecked)
	for _, name := range slices.Compact(unchecked) {
		warnings = append(warnings, fmt.Sprintf("%s is in zero-copy mode unchecked, since its far end answers no test "+
			"frames: if frames vanish, use `--xdp-mode native`", name))
	}
	return warnings
}

// addTo puts the warnings in the statistics. No counter shows what a failed path loses, so that is a problem.
func (cs *checks) addTo(stats *control.Stats) {
	stats.Warnings = cs.warnings()
	for _, check := range cs.describe() {
		if check.State == control.CheckFailed {
			stats.Faithful = false
			stats.Problems = append(stats.Problems, control.LossyPath+check.Across)
		}
	}
}
