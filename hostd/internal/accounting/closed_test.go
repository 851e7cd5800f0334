package accounting

import "testing"

func TestClosedConnectionsAreForgottenByAgeExceptForTheLatest(t *testing.T) {
	const perSecond = 20
	var list closedList
	for i := range 5000 {
		list.add(new(Connection), second(int64(i/perSecond)))
	}
	if kept := len(list.connections); kept != perSecond*121 {
		t.Errorf("%d are kept of two minutes at %d a second", kept, perSecond)
	}

	list.add(new(Connection), second(1e6))
	if kept := len(list.connections); kept != minClosed {
		t.Errorf("%d are kept after a long pause", kept)
	}
}
