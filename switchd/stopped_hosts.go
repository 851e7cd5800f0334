package switchd

import (
	"fmt"

	"volur/switchd/hostfault"
)

// A hostStop is one way in which a host's programs are stopped.
type hostStop struct {
	host int
	// isKill is false for a pause.
	isKill bool
}

// stoppedHosts pauses and kills the hosts of this machine. Faults may overlap, so a host goes on only when the last of
// a kind has ended.
type stoppedHosts struct {
	config *Config
	// canAct checks a host, and act begins or ends a stop. Tests replace them.
	canAct func(namespace string) error
	act    func(namespace string, isKill, isStopped bool) error
	faults map[hostStop]int
}

func newStoppedHosts(config *Config) *stoppedHosts {
	return &stoppedHosts{config: config, canAct: hostfault.Check, act: actOnHost, faults: map[hostStop]int{}}
}

func actOnHost(namespace string, isKill, isStopped bool) error {
	switch {
	case isKill && isStopped:
		return hostfault.Kill(namespace)
	case isKill:
		return hostfault.Start(namespace)
	case isStopped:
		return hostfault.Pause(namespace)
	}
	return hostfault.Resume(namespace)
}

// namespaceOf returns a host's network namespace, or "" if this machine does not run the host.
func (s *stoppedHosts) namespaceOf(host int) string {
	for _, port := range s.config.Ports {
		if port.Out.Link == s.config.Topology.TowardsHost(host).Link && port.HostNamespace != "" {
			return port.HostNamespace
		}
	}
	return ""
}

// check refuses a host that cannot be stopped. A host of another machine is for that machine's switchd to judge.
func (s *stoppedHosts) check(stop hostStop) error {
	namespace := s.namespaceOf(stop.host)
	if namespace == "" && s.config.IsPartial {
		return nil
	}
	return s.canAct(namespace)
}

// count takes in that a fault has begun or ended, and has the host follow.
func (s *stoppedHosts) count(stop hostStop, hasBegun bool) error {
	if hasBegun {
		s.faults[stop]++
	} else {
		s.faults[stop]--
	}
	return s.enforce(stop)
}

// enforce stops a host if any fault says so, and otherwise lets it go on.
func (s *stoppedHosts) enforce(stop hostStop) error {
	namespace := s.namespaceOf(stop.host)
	if namespace == "" {
		return nil
	}
	if err := s.act(namespace, stop.isKill, s.faults[stop] > 0); err != nil {
		return fmt.Errorf("host %s: %w", s.config.Topology.Hosts[stop.host].Name, err)
	}
	return nil
}
