package fleet

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func FuzzNoiseIsSkipped(f *testing.F) {
	f.Add("", "output")
	f.Add("Welcome\nno end of line", mark+"\x00")
	f.Add("+ sh -c "+printMark+"\n", "")
	f.Fuzz(func(t *testing.T, noise, output string) {
		if strings.Contains(noise, mark) {
			t.Skip()
		}
		got, err := io.ReadAll(newMarkedReader(iotest.OneByteReader(strings.NewReader(noise + mark + output))))
		if cut, _ := afterMark(noise + mark + output); err != nil || string(got) != output || cut != output {
			t.Errorf("got %q and %q, %v", got, cut, err)
		}

		unmarked := newMarkedReader(strings.NewReader(noise))
		if got, _ := io.ReadAll(unmarked); len(got) > 0 || string(unmarked.noise) != noise {
			t.Errorf("without a mark, got %q and the noise %q", got, unmarked.noise)
		}
	})
}
