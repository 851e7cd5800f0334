package lab

import "volur/testbed/lab/internal/plan"

// Interface describes one link of a host.
type Interface = plan.Interface

// Interface finds a further interface by its name, or a host's first by the host's name.
func (l *Lab) Interface(name string) (Interface, error) {
	for _, further := range l.FurtherInterfaces {
		if further.Name == name {
			return further, nil
		}
	}
	host, err := l.Host(name)
	return Interface{Host: host, HostName: name}, err
}
