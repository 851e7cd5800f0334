// Package ui serves a page that shows a lab and injects faults.
package ui

import (
	"cmp"
	"context"
	"crypto/rand"
	"embed"
	"encoding/json"
	"io/fs"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	hostdcontrol "volur/hostd/control"
	"volur/internal/input"
	"volur/internal/input/units"
	"volur/internal/localapi"
	"volur/switchd/control"
	"volur/testbed/lab"
	"volur/testbed/watch"
	"volur/topo/draw"
	"volur/topo/forward"
	"volur/topo/predict"
)

//go:embed page
var page embed.FS

const interval, keptEvents = time.Second / 2, 2000

type server struct {
	lab *lab.Lab

	mutex sync.Mutex
	now   state
}

type state struct {
	watch.Frame
	Events []watch.Event `json:"events"`
}

// Serve answers until ctx ends or the lab is removed. It calls ready with the address to open.
func Serve(ctx context.Context, l *lab.Lab, address string, ready func(url string)) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return input.Errorf("%w: name another address with --listen", err)
	}
	s, token := &server{lab: l}, rand.Text()
	name, _, _ := net.SplitHostPort(address)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return watch.Every(ctx, l, interval, s.take) })
	group.Go(func() error { return localapi.Serve(ctx, listener, guard(token, name, s.routes())) })
	ready("http://" + listener.Addr().String() + "/#" + token) // a browser sends a fragment to no one
	return group.Wait()
}

func (s *server) take(frame watch.Frame) error {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	events := append(s.now.Events, watch.Events(s.now.Frame, frame)...) //nolint:gocritic // it takes their place
	s.now = state{frame, events[max(0, len(events)-keptEvents):]}
	return nil
}

func answering[In, Out any](answer func(context.Context, In) (Out, error)) http.Handler {
	return localapi.Handling(func(w http.ResponseWriter, r *http.Request, in In) error {
		out, err := answer(r.Context(), in)
		if err != nil {
			return err
		}
		w.Header().Set("Content-Type", "application/json")
		return json.NewEncoder(w).Encode(out)
	})
}

func (s *server) routes() http.Handler {
	mux := http.NewServeMux()
	files, _ := fs.Sub(page, "page") // it is there
	mux.Handle("GET /", http.FileServerFS(files))
	mux.Handle("GET /api/lab", answering(s.describe))
	mux.Handle("GET /api/frame", answering(func(context.Context, localapi.Nothing) (state, error) {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		return s.now, nil
	}))
	mux.Handle("POST /api/path", answering(s.predict))
	mux.Handle("POST /api/flows", answering(s.openFlows))
	mux.Handle("POST /api/faults", answering(s.inject))
	mux.Handle("DELETE /api/faults", answering(s.lab.ClearFaults))
	return mux
}

func (s *server) describe(ctx context.Context, _ localapi.Nothing) (map[string]any, error) {
	network, err := s.lab.Network(ctx)
	if err != nil {
		return nil, err
	}
	return map[string]any{"name": s.lab.Name, "scale": s.lab.Scale, "hosts": s.lab.Hosts, "switches": s.lab.Switches, "layout": draw.Lay(predict.TopologyOf(network))}, nil
}

type pathQuery struct{ Src, Dst, Proto, Sport, Dport string }

type paths struct {
	Hops        predict.Path `json:"hops"`
	ReverseHops predict.Path `json:"reverse_hops"`
	// Note says why one ends early.
	Note string `json:"note"`
}

func (s *server) predict(ctx context.Context, q pathQuery) (p paths, err error) {
	var h forward.Header
	errs := make([]error, 7)
	var src, dst lab.Host
	var network *predict.Network
	var labelling hostdcontrol.Labelling
	src, errs[0] = s.lab.Host(q.Src)
	dst, errs[1] = s.lab.Host(q.Dst)
	h.Proto, errs[2] = forward.ParseProto(q.Proto)
	h.SrcPort, errs[3] = units.ParseInt[uint16]("the source port", q.Sport, 0, 1<<16-1)
	h.DstPort, errs[4] = units.ParseInt[uint16]("the destination port", q.Dport, 0, 1<<16-1)
	network, errs[5] = s.lab.Network(ctx)
	labelling, errs[6] = s.lab.Hostd.Labelling(ctx)
	if err := cmp.Or(errs...); err != nil {
		return p, err
	}
	h.Src, h.Dst = src.IP, dst.IP
	p.Hops, errs[0] = network.Predict(labelling.On(h))
	p.ReverseHops, errs[1] = network.Predict(labelling.On(h.Reply()))
	if err := cmp.Or(errs...); err != nil {
		p.Note = err.Error()
	}
	return p, nil
}

func (s *server) openFlows(ctx context.Context, q pathQuery) ([]hostdcontrol.Flow, error) {
	const mostShown = 50
	flows, err := s.lab.Hostd.Flows(ctx, q.Src)
	flows = slices.DeleteFunc(flows, func(f hostdcontrol.Flow) bool { return f.State == "closed" || q.Dst != "" && f.Peer != q.Dst })
	return flows[:min(len(flows), mostShown)], err
}

// An injection has its loss as a person has typed it.
type injection struct {
	control.Fault
	Loss string `json:"loss"`
}

func (s *server) inject(ctx context.Context, i injection) (_ control.FaultStatus, err error) {
	if i.Loss != "" {
		i.Fault.Loss, err = units.ParseProbability(i.Loss)
		if err != nil {
			return control.FaultStatus{}, err
		}
	}
	return s.lab.AddFault(ctx, i.Fault)
}
