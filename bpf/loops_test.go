package bpf

import (
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
)

// fallsIntoALoop returns an instruction that closes a loop without being a jump, as the verifier's search would meet it, or -1.
func fallsIntoALoop(program asm.Instructions) int {
	instructions, starts := map[int]asm.Instruction{}, []int{}
	for iter := program.Iterate(); iter.Next(); {
		instructions[int(iter.Offset)] = *iter.Ins
		if iter.Ins.Symbol() != "" {
			starts = append(starts, int(iter.Offset))
		}
	}
	found, isOpen := -1, map[int]bool{}
	var visit func(at int)
	visit = func(at int) {
		ins, exists := instructions[at]
		if _, seen := isOpen[at]; seen || !exists {
			return
		}
		isOpen[at] = true
		switch next, op := at+int(ins.Size()/asm.InstructionSize), ins.OpCode.JumpOp(); op {
		case asm.Exit:
		case asm.InvalidJumpOp, asm.Call:
			visit(next)
			if isOpen[next] {
				found = at
			}
		case asm.Ja:
			visit(next + int(ins.Offset))
		default:
			visit(next)
			visit(next + int(ins.Offset))
		}
		isOpen[at] = false
	}
	for _, start := range starts {
		visit(start)
	}
	return found
}

// Debian's 6.1 refuses such a loop, and the kernels that run these tests do not.
func TestEveryLoopIsClosedByAJump(t *testing.T) {
	jumpIn := asm.Ja.Label("")
	jumpBack := asm.JNE.Imm(asm.R0, 0, "")
	jumpIn.Offset, jumpBack.Offset = 1, -2
	if at := fallsIntoALoop(asm.Instructions{jumpIn.WithSymbol("f"), asm.Add.Imm(asm.R0, 1), jumpBack, asm.Return()}); at != 1 {
		t.Errorf("a loop that is entered in its middle is put at %d", at)
	}
	for _, load := range []func() (*ebpf.CollectionSpec, error){loadHost, loadPort, loadStitch, loadDctcp} {
		spec, err := load()
		if err != nil {
			t.Fatal(err)
		}
		for name, program := range spec.Programs {
			if at := fallsIntoALoop(program.Instructions); at >= 0 {
				t.Errorf("%s falls into a loop at instruction %d", name, at)
			}
		}
	}
}
