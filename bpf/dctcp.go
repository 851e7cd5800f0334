package bpf

import (
	"errors"
	"fmt"
	"io"

	"github.com/cilium/ebpf/link"
)

// RegisterDCTCP gives the kernel a congestion control named dctcp, until the result is closed or
// the process dies. Connections and namespaces that use it at that time keep it.
func RegisterDCTCP() (io.Closer, error) {
	var objects dctcpObjects
	if err := loadDctcpObjects(&objects, nil); err != nil {
		return nil, fmt.Errorf("load DCTCP (needs Linux 6.4 with BTF, or `modprobe tcp_dctcp`): %w", err)
	}

	registered, err := link.AttachStructOps(link.StructOpsOptions{Map: objects.VolurDctcp})
	err = errors.Join(err, objects.Close())
	if err != nil {
		return nil, fmt.Errorf("register DCTCP: %w", err)
	}
	return registered, nil
}
