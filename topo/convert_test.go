package topo

import (
	"reflect"
	"testing"

	"volur/internal/testkit/conversion"
)

func TestConversionsCarryEveryField(t *testing.T) {
	conversion.Check(t, internalHeader)
	conversion.Check(t, publicHeader)
	conversion.Check(t, internalPath)
	conversion.Check(t, publicPath)
	conversion.Check(t, internalGoal)
	conversion.Check(t, publicSteering)
}

// Network shares its fields with the predictor's own type, so an exported field there would become public.
func TestNetworkHasNoExportedFields(t *testing.T) {
	for field := range reflect.TypeFor[Network]().Fields() {
		if field.IsExported() || field.Anonymous {
			t.Errorf("predict.Network.%s shows in the public API: make it a named, unexported field", field.Name)
		}
	}
}

func TestPredictAllocatesNoMoreThanThePredictor(t *testing.T) {
	network, err := Load("paper")
	if err != nil {
		t.Fatal(err)
	}
	src, _, _ := network.Addrs("h1")
	dst, _, _ := network.Addrs("h48")
	h := Header{Src: src, Dst: dst, Proto: TCP}

	public := testing.AllocsPerRun(10, func() { _, _ = network.Predict(h) })
	internal := testing.AllocsPerRun(10, func() { _, _ = network.predictor().Predict(internalHeader(h)) })
	if public > internal {
		t.Errorf("Predict allocates %v times, and the predictor %v times", public, internal)
	}
}
