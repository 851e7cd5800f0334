package bpf

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"reflect"
	"strings"
	"time"

	"github.com/cilium/ebpf/ringbuf"
)

const (
	mostFans  = 1 << 17
	mostHints = 1 << 18

	policyPrefix = "volur_by_"
)

// Policies lists those of policies.h.
func Policies() (names []string) {
	for field := range reflect.TypeFor[hostPrograms]().Fields() {
		if name, isPolicy := strings.CutPrefix(field.Tag.Get("ebpf"), policyPrefix); isPolicy {
			names = append(names, name)
		}
	}
	return names
}

// SetBalancing has the programs begin to read hints and steer flowlets. The times are scaled.
func (h *Host) SetBalancing(flowletGap, hintAge time.Duration, blockBits uint8) error {
	return h.objects.VolurBalancing.Put(uint32(0), hostBalancing{Gap: uint64(flowletGap), Age: uint64(hintAge), BlockBits: uint32(blockBits)})
}

// WantedFans sends the key of each empty fan that the programs add, until ctx ends.
func (h *Host) WantedFans(ctx context.Context, wanted chan<- Tuple) error {
	reader, err := ringbuf.NewReader(h.objects.VolurWants)
	if err != nil {
		return err
	}
	defer reader.Close()
	defer context.AfterFunc(ctx, func() { _ = reader.Close() })()
	for {
		var key Tuple
		record, err := reader.Read()
		if err == nil {
			err = binary.Read(bytes.NewReader(record.RawSample), binary.NativeEndian, &key)
		}
		if errors.Is(err, ringbuf.ErrClosed) {
			return nil
		} else if err != nil {
			return err
		}
		select {
		case wanted <- key:
		case <-ctx.Done():
		}
	}
}

// MayBalance reports whether a client's connection takes stand-ins, if it has a fan and no plan. See flowlet.h.
func (f *Flow) MayBalance(tuple Tuple) bool {
	return f.BasePort == tuple.LocalPort && IsEphemeral(uint32(f.BasePort)) && f.Leg.Way.LabelOut == 0
}
