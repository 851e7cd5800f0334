package textfile

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/testkit/property"
)

func TestEscapedCellIsNotAFormulaAndReadsBack(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		cell := rapid.StringMatching(`['=@1a-]{0,4}`).Draw(t, "cell")
		if escaped := Escape(cell); Unescape(escaped) != cell || strings.IndexAny(escaped, "=@") == 0 {
			t.Fatalf("%q became %q", cell, escaped)
		}
	})
}
