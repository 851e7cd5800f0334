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

// policyPrefix begins the name of each policy's egress program. See POLICY in egress.h.
const policyPrefix = "volur_by_"

// Policies returns the names of the balancing policies that policies.h defines.
func Policies() (names []string) {
	for field := range reflect.TypeFor[hostPrograms]().Fields() {
		if name, isPolicy := strings.CutPrefix(field.Tag.Get("ebpf"), policyPrefix); isPolicy {
			names = append(names, name)
		}
	}
	return names
}

// SetBalancing makes the programs begin to read congestion feedback and to balance flowlets. The times are real
// times, already multiplied by the lab's scale. blockBits is the host bits in a rack's block of IPv4 addresses.
func (h *Host) SetBalancing(flowletGap, maxFeedbackAge time.Duration, blockBits uint8) error {
	return h.objects.VolurBalancing.Put(onlyKey, hostBalancing{
		Gap:            uint64(flowletGap),
		MaxFeedbackAge: uint64(maxFeedbackAge),
		BlockBits:      uint32(blockBits),
	})
}

// PortTableRequests sends the key of each empty port table that the programs add, so that the caller can fill the
// table. It returns when ctx ends.
func (h *Host) PortTableRequests(ctx context.Context, requests chan<- Tuple) error {
	reader, err := ringbuf.NewReader(h.objects.VolurWants)
	if err != nil {
		return err
	}
	defer reader.Close()

	// Closing the reader interrupts a read that is waiting.
	stop := context.AfterFunc(ctx, func() { _ = reader.Close() })
	defer stop()

	for {
		record, err := reader.Read()
		if errors.Is(err, ringbuf.ErrClosed) {
			return nil
		}
		if err != nil {
			return err
		}

		var key Tuple
		if err := binary.Read(bytes.NewReader(record.RawSample), binary.NativeEndian, &key); err != nil {
			return err
		}
		select {
		case requests <- key:
		case <-ctx.Done():
		}
	}
}
