package machine

import (
	"testing"
	"time"
)

const (
	samplePressure = "some avg10=1.50 avg60=0.20 avg300=0.00 total=2500000\n" +
		"full avg10=0.00 avg60=0.00 avg300=0.00 total=7\n"
	sampleStat = "cpu  1 2 3 4 5 6 7 600 0 0\ncpu0 1 2 3 4 5 6 7 100 0 0\ncpu1 0 0 0 0 0 0 0 500 0 0\nintr 9\n"
)

func TestCPUPressureIsReadInTheKernelsUnits(t *testing.T) {
	want := CPUPressure{Waited: 2500 * time.Millisecond, HasWaited: true, Stolen: 3 * time.Second}
	if got := parseCPUPressure(samplePressure, sampleStat); got != want {
		t.Errorf("got %+v", got)
	}
	if got := parseCPUPressure("", ""); got != (CPUPressure{}) {
		t.Errorf("from no files, got %+v", got)
	}
}

func FuzzCPUPressure(f *testing.F) {
	f.Add(samplePressure, sampleStat)
	f.Fuzz(func(t *testing.T, pressure, stat string) {
		if got := parseCPUPressure(pressure, stat); !got.HasWaited && got.Waited != 0 {
			t.Errorf("got a wait of %v that was not read", got.Waited)
		}
	})
}
