package store

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"volur/hostd/control"
	"volur/internal/input"
)

func ruleFor(port uint16, via ...string) control.Move {
	return control.Move{Src: "h1", Dst: "h48", DstPort: port, Via: via}
}

func TestSavingOneListKeepsTheOther(t *testing.T) {
	path := filepath.Join(t.TempDir(), "placements.json")
	placements := []control.Move{ruleFor(80, "core1")}
	stitches := []control.Move{ruleFor(22, "core2")}
	open := func() *File {
		file, err := Open(path)
		if err != nil {
			t.Fatal(err)
		}
		return file
	}

	if err := open().SavePlacements(placements); err != nil {
		t.Fatal(err)
	}
	if err := open().SaveStitches(stitches); err != nil {
		t.Fatal(err)
	}

	file := open()
	if !reflect.DeepEqual(file.Placements(), placements) || !reflect.DeepEqual(file.Stitches(), stitches) {
		t.Errorf("got %+v and %+v", file.Placements(), file.Stitches())
	}
}

func TestAFileOfAnotherFormatIsBadInput(t *testing.T) {
	path := filepath.Join(t.TempDir(), "placements.json")
	if err := os.WriteFile(path, []byte(`{"format_version": 2}`), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(path); !input.IsBad(err) {
		t.Errorf("got %v", err)
	}
}

func TestARequestAddsReplacesOrRemovesItsRule(t *testing.T) {
	existing := ruleFor(80, "core1")
	for name, test := range map[string]struct {
		request control.Move
		want    []control.Move
	}{
		"add":     {ruleFor(22, "core2"), []control.Move{existing, ruleFor(22, "core2")}},
		"replace": {ruleFor(80, "core2"), []control.Move{ruleFor(80, "core2")}},
		"remove":  {ruleFor(80), []control.Move{}},
	} {
		rules := []control.Move{existing}
		if got := WithRequest(rules, test.request); !reflect.DeepEqual(got, test.want) {
			t.Errorf("%s: got %+v", name, got)
		}
		if !reflect.DeepEqual(rules[0], existing) {
			t.Errorf("%s: the list was changed in place", name)
		}
	}
}
