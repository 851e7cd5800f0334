package bench

import (
	"context"
	"encoding/json"
	"math/rand/v2"
	"os"
	"time"

	"volur/internal/machine"
	"volur/internal/machine/reexec"
	"volur/topo/format"
	"volur/topo/forward"
	"volur/topo/predict"
)

const smallFacebook, largeFacebook = "facebook:10000", "facebook:100000"

// loadingRole times a preset's loading up to its first prediction, and then makes enough more to have crossed nearly every switch.
var loadingRole = reexec.Register("bench-loading", func(_ context.Context, args []string) error {
	began := time.Now()
	t, err := format.Load(args[0])
	if err != nil {
		return err
	}
	network := predict.Healthy(t)
	random := rand.New(rand.NewPCG(1, 0))
	figures := sample{}
	for i := 0; i < len(t.Hosts)/10 && err == nil; i++ {
		src := random.IntN(len(t.Hosts))
		_, err = network.Predict(forward.Header{Src: t.HostAddrs(src).V4, Dst: t.HostAddrs((src + len(t.Hosts)/2) % len(t.Hosts)).V4, Proto: forward.TCP, SrcPort: uint16(i)})
		if i == 0 {
			figures[Seconds], figures[PeakMB] = time.Since(began).Seconds(), float64(machine.PeakMemory(os.Getpid()))/1e6
		}
	}
	figures[AllSeconds], figures[AllPeakMB] = time.Since(began).Seconds(), float64(machine.PeakMemory(os.Getpid()))/1e6
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(figures)
})
