package results

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"testing"

	"volur/internal/input"
)

func TestSeriesComeBackWithTheirGapsAndStates(t *testing.T) {
	folder := t.TempDir()
	runFolder := filepath.Join(folder, runsFolder, "r")
	if err := os.MkdirAll(runFolder, 0o755); err != nil {
		t.Fatal(err)
	}
	if got, err := ReadSeries(folder, "r"); got != nil || err != nil {
		t.Errorf("a run without series gave %v and %v", got, err)
	}

	leader := Series{Name: "leader"}
	for i, state := range []string{"e2", "", "e1", "e2"} {
		leader.AddState(float64(i), state)
	}
	want := []Series{leader, {Name: "a", Times: Numbers{0.125, 1}, Values: Numbers{12345678901234, math.NaN()}}}
	if err := WriteSeries(runFolder, want); err != nil {
		t.Fatal(err)
	}
	if got, err := ReadSeries(folder, "r"); err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("got %v and %v, want %v", got, err, want)
	}

	if err := os.Truncate(filepath.Join(runFolder, seriesFile), 40); err != nil {
		t.Fatal(err)
	}
	if _, err := ReadSeries(folder, "r"); !input.IsBad(err) {
		t.Errorf("a cut file gave %v", err)
	}
}

func FuzzDecodeSeries(f *testing.F) {
	for _, series := range []string{
		`{"times":[1,2],"values":[0,null],"states":["a"]}`,
		`{"times":[1],"values":[1],"states":["a"]}`,
		`{"times":[null],"values":[1],"peaks":[1,2]}`,
	} {
		f.Add([]byte(`{"format_version":1,"series":[` + series + `]}`))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		series, err := decodeSeries("file", data)
		if err != nil {
			return
		}
		again, _ := json.Marshal(storedSeries{FormatVersion: Version, Series: series})
		if _, err := decodeSeries("file", again); err != nil {
			t.Errorf("what was read cannot be read again: %v", err)
		}
	})
}
