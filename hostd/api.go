package hostd

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"volur/hostd/control"
	"volur/hostd/internal/accounting"
	"volur/internal/input"
	"volur/internal/localapi"
	"volur/service/client"
	"volur/topo/forward"
	"volur/topo/predict"
)

var errNoState = errors.New("it has yet to get the switch state from the service")

// handler returns the operator's API, which control.Client calls.
func (d *hostd) handler() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /v1/status", localapi.JSONHandler(d.getStatus))
	mux.Handle("GET /v1/state", localapi.JSONHandler(d.getState))
	mux.Handle("GET /v1/versions", localapi.JSONHandler(d.getSwitchVersions))
	mux.Handle("GET /v1/labels", localapi.JSONHandler(d.getLabels))
	mux.Handle("GET /v1/buffer-limits", localapi.JSONHandler(d.getBufferLimits))
	mux.Handle("PUT /v1/reroute", localapi.JSONHandler(d.setReroute))
	mux.Handle("POST /v1/free-tc", localapi.JSONHandler(d.freeTC))

	mux.Handle("GET /v1/flows", needingState(d, d.getFlows))
	mux.Handle("GET /v1/notices", needingState(d, d.getVerdicts))
	mux.Handle("PUT /v1/placements", needingState(d, d.placements.Place))
	mux.Handle("PUT /v1/stitches", needingState(d, d.stitches.Stitch))

	mux.Handle("POST /v1/moves", localapi.Handler(d.serveMove))
	return mux
}

// needingState is like localapi.JSONHandler, but refuses requests until the first switch state has arrived.
func needingState[In, Out any](d *hostd, answer func(In) (Out, error)) http.Handler {
	return localapi.JSONHandler(func(request In) (out Out, err error) {
		if d.network() == nil {
			return out, errNoState
		}
		return answer(request)
	})
}

func (d *hostd) getState(localapi.NoBody) (*forward.Snapshot, error) {
	_, snapshot := d.subscriber.Current()
	if snapshot == nil {
		return nil, errNoState
	}
	return snapshot, nil
}

func (d *hostd) getSwitchVersions(localapi.NoBody) ([]uint64, error) {
	_, snapshot := d.subscriber.Current()
	return snapshot.SwitchVersions(), nil
}

func (d *hostd) getLabels(localapi.NoBody) (control.Labelling, error) {
	return d.stitches.Labels(), nil
}

func (d *hostd) getVerdicts(localapi.NoBody) ([]control.ReceivedVerdict, error) {
	return d.verdicts.History(), nil
}

func (d *hostd) getBufferLimits(localapi.NoBody) ([]control.BufferLimit, error) {
	d.connectionLock.Lock()
	defer d.connectionLock.Unlock()
	return d.buffers.Limits(time.Now()), nil
}

func (d *hostd) setReroute(on bool) (bool, error) {
	err := d.programs.SetReroutes(on)
	client.Signal(d.pollNow)
	return on, err
}

// freeTC gets a host's programs out of the way of the user's own qdiscs.
func (d *hostd) freeTC(host string) (done bool, err error) {
	if err := d.hosts.Require(host); err != nil {
		return false, err
	}
	// The further interfaces of a host are served in the same namespace.
	for name, other := range d.hosts {
		if other.Namespace == d.hosts[host].Namespace {
			d.attachments.LeaveClsact(name)
		}
	}
	d.stitches.Repair()
	return true, nil
}

// getFlows returns a host's connections on all its links. It polls first, so that the counts are up to date.
func (d *hostd) getFlows(host string) ([]control.Flow, error) {
	if err := d.hosts.Require(host); err != nil {
		return nil, err
	}

	d.connectionLock.Lock()
	defer d.connectionLock.Unlock()

	network := d.network()
	t := predict.TopologyOf(network)
	index, err := t.Host(host)
	if err != nil {
		return nil, err
	}
	isWanted := map[string]bool{}
	for _, entry := range t.InterfacesOf(index) {
		isWanted[t.Hosts[entry].Name] = true
	}

	d.tracker.Poll(network)
	connections := d.tracker.Select(func(c *accounting.Connection) bool { return isWanted[c.Endpoint.Host] })
	return d.tracker.Describe(network, connections), nil
}

func (d *hostd) serveMove(w http.ResponseWriter, r *http.Request, request control.Move) error {
	flows, err := d.move(r.Context(), request)
	if err != nil {
		return err
	}
	return json.NewEncoder(w).Encode(flows)
}

// move moves the open connections that a request matches, one after another, and returns them as they then are.
func (d *hostd) move(ctx context.Context, request control.Move) ([]control.Flow, error) {
	network := d.network()
	if network == nil {
		return nil, errNoState
	}
	if _, err := predict.TopologyOf(network).Host(request.Dst); err != nil {
		return nil, err
	}
	if err := d.hosts.Require(request.Src); err != nil {
		return nil, err
	}

	connections := d.connectionsToMove(network, request)
	if len(connections) == 0 {
		const noMatch = "%s has no such open connection to %s: " +
			"name the host that connected first, and see `volur flows %[1]s` for its connections"
		return nil, input.Errorf(noMatch, request.Src, request.Dst)
	}

	goal := predict.Goal{Via: request.Via, ReverseVia: request.ReverseVia}
	for _, c := range connections {
		if err := d.agreementClient.Move(ctx, c, goal); err != nil {
			return nil, err
		}
	}

	d.connectionLock.Lock()
	defer d.connectionLock.Unlock()
	return d.tracker.Describe(network, connections), nil
}

// connectionsToMove returns the connections that a request matches. It polls first, so that it finds the newest too.
func (d *hostd) connectionsToMove(network *predict.Network, request control.Move) []*accounting.Connection {
	d.connectionLock.Lock()
	defer d.connectionLock.Unlock()

	d.tracker.Poll(network)
	return d.tracker.Select(func(c *accounting.Connection) bool {
		endpoint := &c.Endpoint
		hostsMatch := endpoint.Host == request.Src && endpoint.Peer == request.Dst
		srcPortMatches := request.SrcPort == 0 || request.SrcPort == endpoint.Tuple.LocalPort
		dstPortMatches := request.DstPort == 0 || request.DstPort == endpoint.Tuple.RemotePort
		return hostsMatch && srcPortMatches && dstPortMatches && d.agreementClient.CanMove(c)
	})
}
