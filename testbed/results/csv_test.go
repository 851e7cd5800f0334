package results

import (
	"strings"
	"testing"
)

func TestCSVEscapesNamesThatLookLikeFormulas(t *testing.T) {
	var got strings.Builder
	err := encodeCSV(&got, [][]string{{"=1+1", "@h1", "-h1", "-0.5", "+Inf", "h-1", ""}})
	if want := "'=1+1,'@h1,'-h1,-0.5,+Inf,h-1,\n"; got.String() != want || err != nil {
		t.Errorf("got %q, %v; want %q", got.String(), err, want)
	}
}
