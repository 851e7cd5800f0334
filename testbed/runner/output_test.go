package runner

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
)

func TestOutputHasTheSameLinesHoweverItIsWritten(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		pieces := rapid.SliceOf(rapid.StringMatching("[ab\n]{0,5}")).Draw(t, "pieces")
		room := rapid.IntRange(0, 1000).Draw(t, "room")
		w := newOutputWriter(room)
		for _, piece := range pieces {
			if count, err := w.Write([]byte(piece)); count != len(piece) || err != nil {
				t.Fatalf("wrote %d bytes of %q: %v", count, piece, err)
			}
		}

		var got string
		for _, line := range w.finish().Lines {
			got += line.Text + "\n"
		}
		want := strings.Join(pieces, "")
		if want != "" && !strings.HasSuffix(want, "\n") {
			want += "\n"
		}
		if !strings.HasPrefix(want, got) || w.room >= 0 && got != want || len(got) > room+1 {
			t.Fatalf("got %q of %q, with %d bytes of room left", got, want, w.room)
		}
	})
}
