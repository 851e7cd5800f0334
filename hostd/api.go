package hostd

import (
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"slices"

	"volur/bpf"
	"volur/hostd/control"
	"volur/internal/input"
	"volur/internal/localapi"
	"volur/internal/localapi/metrics"
	"volur/service/client"
	"volur/topo/forward"
	"volur/topo/predict"
)

var errNoState = errors.New("it has yet to hear from the service")

func (d *hostd) handler() *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /v1/status", localapi.Answering(d.status))
	mux.Handle("GET /v1/state", localapi.Answering(func(localapi.Nothing) (*forward.Snapshot, error) {
		if _, snapshot := d.state.Current(); snapshot != nil {
			return snapshot, nil
		}
		return nil, errNoState
	}))
	mux.Handle("GET /v1/versions", localapi.Answering(func(localapi.Nothing) ([]uint64, error) {
		_, snapshot := d.state.Current()
		return snapshot.SwitchVersions(), nil
	}))
	mux.Handle("GET /v1/flows", localapi.Answering(locked(d, d.flows)))
	mux.Handle("GET /v1/notices", localapi.Answering(locked(d, d.listNotices)))
	mux.Handle("PUT /v1/placements", localapi.Answering(locked(d, d.place)))
	mux.Handle("PUT /v1/stitches", localapi.Answering(locked(d, d.stitch)))
	mux.Handle("GET /v1/labels", localapi.Answering(func(localapi.Nothing) (control.Labelling, error) { return d.labels.all(), nil }))
	mux.Handle("PUT /v1/reroute", localapi.Answering(func(on bool) (bool, error) {
		defer client.Signal(d.changed)
		return on, d.programs.SetReroutes(on)
	}))
	mux.Handle("POST /v1/moves", localapi.Handling(func(w http.ResponseWriter, r *http.Request, move control.Move) error {
		network, _ := d.state.Current()
		if network == nil {
			return errNoState
		}
		flows, err := d.move(r.Context(), network, move)
		if err != nil {
			return err
		}
		return json.NewEncoder(w).Encode(flows)
	}))
	return mux
}

// locked gives an answer the mutex and the present state.
func locked[In, Out any](d *hostd, answer func(*predict.Network, In) (Out, error)) func(In) (Out, error) {
	return func(in In) (out Out, err error) {
		d.mutex.Lock()
		defer d.mutex.Unlock()
		network, _ := d.state.Current()
		if network == nil {
			return out, errNoState
		}
		return answer(network, in)
	}
}

func (d *hostd) serves(name string) error {
	if d.hosts[name] == nil {
		return input.Unknown("host with a hostd", name, slices.Sorted(maps.Keys(d.hosts)))
	}
	return nil
}

func count[V any](table bpf.Table[V]) (entries int) {
	_ = table.Each(func(bpf.Tuple, *V) { entries++ }) // as many as could be read
	return entries
}

func (d *hostd) status(localapi.Nothing) (control.Status, error) {
	p := d.programs
	counted, err := p.Status()
	s := control.Status{
		Reroute: p.Reroutes(),
		Entries: map[string]int{"flows": count(p.Flows), "plans": count(p.Plans), "aliases": count(p.Aliases), "placements": count(p.Placements), "fans": count(p.Fans)},
		Counters: control.Counters{
			Connections: counted.Opened, TableFull: counted.Untracked, Unplaced: counted.Unplaced, LegsLost: counted.LegsLost,
			Moves: counted.Moves, MovesUndone: counted.MovesUndone, AgreementsFailed: d.failures.Load(),
			Queries: counted.Queries, Unfanned: counted.Unfanned,
			RejectedUpdates: d.state.Rejected.Load(), StaleUpdates: d.state.Stale.Load(),
		},
	}
	if _, snapshot := d.state.Current(); snapshot != nil {
		s.Version = snapshot.Version
		s.SwitchVersion = slices.Max(snapshot.SwitchVersions())
	}
	return s, err
}

func (d *hostd) metrics(put metrics.Put) error {
	s, err := d.status(nil)
	put("hostd_state_version", "The version of the state that it holds.", float64(s.Version))
	for table, entries := range s.Entries {
		put("hostd_table_entries", "Entries in the kernel's tables.", float64(entries), "table", table)
	}
	put("hostd_connections_total", "Ends of connections that have been tracked.", float64(s.Counters.Connections))
	put("hostd_untracked_packets_total", "Packets of connections for which the table was full.", float64(s.Counters.TableFull))
	put("hostd_moves_total", "Connections that a stall has moved.", float64(s.Counters.Moves))
	put("hostd_moves_undone_total", "Moves whose old path was only slow.", float64(s.Counters.MovesUndone))
	put("hostd_agreements_failed_total", "Times that the other end did not agree on a way.", float64(s.Counters.AgreementsFailed))
	put("hostd_rejected_updates_total", "Datagrams that were not the service's.", float64(s.Counters.RejectedUpdates))
	return err
}
