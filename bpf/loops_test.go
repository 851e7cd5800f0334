package bpf

import (
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
)

// fallsIntoALoop returns the offset of an instruction that closes a loop by falling through, and not by a jump.
// It searches depth first, in the verifier's order, and returns -1 if there is no such instruction.
func fallsIntoALoop(program asm.Instructions) int {
	instructions := map[int]asm.Instruction{}
	var functionStarts []int
	for iter := program.Iterate(); iter.Next(); {
		instructions[int(iter.Offset)] = *iter.Ins
		if iter.Ins.Symbol() != "" {
			functionStarts = append(functionStarts, int(iter.Offset))
		}
	}

	found := -1
	// isOnStack has every instruction seen so far, and is true for those whose visit has not ended.
	isOnStack := map[int]bool{}
	var visit func(at int)
	visit = func(at int) {
		ins, exists := instructions[at]
		if _, seen := isOnStack[at]; seen || !exists {
			return
		}
		isOnStack[at] = true
		next := at + int(ins.Size()/asm.InstructionSize)
		switch ins.OpCode.JumpOp() {
		case asm.Exit:
		case asm.InvalidJumpOp, asm.Call:
			visit(next)
			if isOnStack[next] {
				found = at
			}
		case asm.Ja:
			visit(next + int(ins.Offset))
		default:
			visit(next)
			visit(next + int(ins.Offset))
		}
		isOnStack[at] = false
	}
	for _, start := range functionStarts {
		visit(start)
	}
	return found
}

// The verifier of Debian's Linux 6.1 refuses a loop that is closed by falling through.
// The kernels that run these tests accept it, so loading the programs would not show the problem.
func TestEveryLoopIsClosedByAJump(t *testing.T) {
	jumpIn := asm.Ja.Label("")
	jumpIn.Offset = 1
	jumpBack := asm.JNE.Imm(asm.R0, 0, "")
	jumpBack.Offset = -2
	badLoop := asm.Instructions{jumpIn.WithSymbol("f"), asm.Add.Imm(asm.R0, 1), jumpBack, asm.Return()}
	if at := fallsIntoALoop(badLoop); at != 1 {
		t.Errorf("a loop that is entered in its middle was found at %d, want 1", at)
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
