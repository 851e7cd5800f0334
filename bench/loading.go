package bench

import (
	"context"
	"encoding/json"
	"math/rand/v2"
	"os"
	"time"

	"volur/internal/machine/reexec"
	"volur/topo/format"
	"volur/topo/forward"
	"volur/topo/predict"
)

// The presets whose loading is measured.
const (
	smallFacebook = "facebook:10000"
	largeFacebook = "facebook:100000"
)

// loadingRole times the loading of a preset, up to its first prediction. Routes are computed when a prediction first
// needs them, so it then makes enough predictions to have crossed nearly every switch, and times that too.
var loadingRole = reexec.Register("bench-loading", func(_ context.Context, args []string) error {
	began := time.Now()
	t, err := format.Load(args[0])
	if err != nil {
		return err
	}
	network := predict.Healthy(t)

	random := rand.New(rand.NewPCG(1, 0))
	figures := sample{}
	for i := range len(t.Hosts) / 10 {
		src := random.IntN(len(t.Hosts))
		dst := (src + len(t.Hosts)/2) % len(t.Hosts)
		header := forward.Header{
			Src:     t.HostAddrs(src).V4,
			Dst:     t.HostAddrs(dst).V4,
			Proto:   forward.TCP,
			SrcPort: uint16(i),
		}
		if _, err := network.Predict(header); err != nil {
			return err
		}
		if i == 0 {
			figures[Seconds] = time.Since(began).Seconds()
			figures[PeakMB] = peakMegabytes(os.Getpid())
		}
	}
	figures[AllSeconds] = time.Since(began).Seconds()
	figures[AllPeakMB] = peakMegabytes(os.Getpid())
	return json.NewEncoder(os.Stdout).Encode(figures)
})
