package control

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"strings"

	"volur/internal/localapi"
	"volur/topo/forward"
)

// Ends picks packets. A port of 0 stands for all.
type Ends struct {
	From, To netip.AddrPort
}

// MarshalText lets it be a key in JSON.
func (e Ends) MarshalText() ([]byte, error) {
	return []byte(e.From.String() + " " + e.To.String()), nil
}

// UnmarshalText reads that.
func (e *Ends) UnmarshalText(text []byte) error {
	from, to, _ := strings.Cut(string(text), " ")
	return errors.Join(e.From.UnmarshalText([]byte(from)), e.To.UnmarshalText([]byte(to)))
}

// Labelling is the labels that hosts put on.
type Labelling map[Ends]forward.Labels

// On returns a header as it leaves its host. It looks in the same order as stitch.c.
func (l Labelling) On(h forward.Header) forward.Header {
	if len(l) == 0 {
		return h
	}
	choices := [][2]uint16{{0, h.DstPort}, {h.SrcPort, 0}, {}}
	if !forward.HasPorts(h.Proto) {
		choices = choices[2:]
	}
	for _, ports := range choices {
		if labels, found := l[Ends{netip.AddrPortFrom(h.Src, ports[0]), netip.AddrPortFrom(h.Dst, ports[1])}]; found {
			h.Labels = labels
			break
		}
	}
	return h
}

// Stitch has labels put on what Src sends to Dst or to its DstPort, and on the replies. With no switches named it ends that. It returns all stitches.
func (c Client) Stitch(ctx context.Context, stitch Move) ([]Move, error) {
	return localapi.Call[[]Move](ctx, c.Client, http.MethodPut, "/stitches", stitch)
}

// Labels returns those of its stitches.
func (c Client) Labels(ctx context.Context) (Labelling, error) {
	return localapi.Call[Labelling](ctx, c.Client, http.MethodGet, "/labels", nil)
}
