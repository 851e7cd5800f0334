package bpf

import (
	"errors"
	"sync"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"volur/internal/machine"
)

// HasXDPFragments reports whether the kernel loads XDP programs that take frames of several buffers, as Linux does
// from 5.18. Without the right to try that, it goes by the kernel's release.
var HasXDPFragments = sync.OnceValue(func() bool {
	liftMemlockLimit()
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
		Type:         ebpf.XDP,
		Flags:        unix.BPF_F_XDP_HAS_FRAGS,
		Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 0), asm.Return()},
	})
	if err == nil {
		_ = program.Close()
		return true
	}
	return !errors.Is(err, unix.EINVAL) && machine.RequireKernel(machine.Kernel(), 5, 18, "") == nil
})
