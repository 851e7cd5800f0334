// Package ui serves a web page that shows a running lab and injects faults into it.
//
// This package is not part of Volur's public API, and may change in any release.
package ui

import (
	"context"
	"crypto/rand"
	"embed"
	"encoding/json"
	"io/fs"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"volur/internal/input"
	"volur/internal/localapi"
	"volur/testbed/lab"
	"volur/testbed/recorder"
	"volur/testbed/watch"
	"volur/topo/graph"
)

//go:embed page
var pageFiles embed.FS

const (
	pollInterval = time.Second / 2
	// maxEvents is how many of the latest events are kept for the page's timeline.
	maxEvents = 2000
)

type server struct {
	lab *lab.Lab
	// topology is nil until a page has asked for the lab.
	topology atomic.Pointer[graph.Topology]
	history  history
	// meter is made at the first snapshot, and used only by update.
	meter *recorder.Meter

	mutex sync.Mutex // guards state
	state labState
}

// A labState is the latest snapshot of the lab, and the events that led up to it.
type labState struct {
	watch.Snapshot
	Events []watch.Event `json:"events"`
	// FaultNotes and SuspectScopes have an entry for each of the snapshot's faults and suspects.
	FaultNotes    []faultNote `json:"fault_notes"`
	SuspectScopes []string    `json:"suspect_scopes"`
}

// Serve serves the page at address until ctx ends or the lab is taken down. Once it is listening, it calls
// ready with the URL to open.
func Serve(ctx context.Context, l *lab.Lab, address string, ready func(url string)) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return input.Errorf("%w: name another address with --listen", err)
	}
	s := &server{lab: l}
	token := rand.Text()
	listenHost, _, _ := net.SplitHostPort(address)

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		return watch.Poll(ctx, l, pollInterval, func(snapshot watch.Snapshot) error {
			s.update(ctx, snapshot)
			return nil
		})
	})
	group.Go(func() error { return localapi.Serve(ctx, listener, guard(token, listenHost, s.routes())) })

	// The token goes in the URL's fragment, which a browser never sends to any server.
	ready("http://" + listener.Addr().String() + "/#" + token)
	return group.Wait()
}

// update records a new snapshot, and the events and the links' readings since the previous one.
func (s *server) update(ctx context.Context, snapshot watch.Snapshot) {
	if s.meter == nil {
		s.meter = newMeter(s.lab, s.lab.Scale, len(snapshot.Links))
	}
	readings, _ := s.meter.Read(ctx) // The snapshot already warns of a switchd that does not answer.
	s.history.add(time.Now(), readings)

	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.state.Events = append(s.state.Events, watch.Events(s.state.Snapshot, snapshot)...)
	if excess := len(s.state.Events) - maxEvents; excess > 0 {
		s.state.Events = s.state.Events[excess:]
	}
	s.state.Snapshot = snapshot
}

func (s *server) routes() http.Handler {
	files, _ := fs.Sub(pageFiles, "page") // fails only on an invalid path
	mux := http.NewServeMux()
	mux.Handle("GET /", http.FileServerFS(files))
	mux.Handle("GET /api/lab", jsonHandler(s.describeLab))
	mux.Handle("GET /api/frame", jsonHandler(s.currentState))
	mux.Handle("POST /api/history", jsonHandler(s.history.ofLink))
	mux.Handle("POST /api/path", jsonHandler(s.predictPaths))
	mux.Handle("POST /api/flows", jsonHandler(s.listOpenFlows))
	mux.Handle("POST /api/faults", jsonHandler(s.injectFault))
	mux.Handle("DELETE /api/faults", jsonHandler(s.lab.ClearFaults))
	return mux
}

// jsonHandler returns a handler that decodes a JSON request, calls handle, and encodes its result as JSON.
func jsonHandler[In, Out any](handle func(context.Context, In) (Out, error)) http.Handler {
	return localapi.Handler(func(w http.ResponseWriter, r *http.Request, in In) error {
		out, err := handle(r.Context(), in)
		if err != nil {
			return err
		}
		w.Header().Set("Content-Type", "application/json")
		return json.NewEncoder(w).Encode(out)
	})
}
