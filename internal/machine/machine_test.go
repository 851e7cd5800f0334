package machine

import (
	"testing"

	"volur/internal/input"
)

func TestOldKernelIsBadInput(t *testing.T) {
	for release, tooOld := range map[string]bool{
		"4.19.0-26-amd64": true,
		"5.4.0":           true,
		"5.10.0-rc1":      false,
		"6.1.0":           false,
		"odd":             false,
	} {
		if err := RequireKernel(release, 5, 10, "labs"); input.IsBad(err) != tooOld {
			t.Errorf("%s: got %v", release, err)
		}
	}
}
