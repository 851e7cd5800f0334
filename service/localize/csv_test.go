package localize

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"volur/internal/input"
)

// Every later release must read this.
const firstVersion = `# volur path counts version 1
time,source,src,dst,path,reverse_path,sent,lost,needless,excused
0.5,tcp,h1,"my ""host""","tor1,agg1#2,tor 2","tor 2,agg2,tor1",120.5,3,1,0.5
1.25,probe,h1,h2,tor1,,40,2,0,0
`

var firstCounts = []Count{
	{0.5, TCP, "h1", `my "host"`, "tor1,agg1#2,tor 2", "tor 2,agg2,tor1", 120.5, 3, 1, 0.5},
	{1.25, Probe, "h1", "h2", "tor1", "", 40, 2, 0, 0},
}

func TestCountsReadBackAlsoAsASpreadsheetSavesThem(t *testing.T) {
	var written bytes.Buffer
	if err := WriteCounts(&written, firstCounts); err != nil || written.String() != firstVersion {
		t.Errorf("wrote %s, %v", &written, err)
	}
	spreadsheet := "\ufeffMy counts;;\r\n;;\r\nTime;Source;Src;Dst;Path;Reverse path;Sent;Lost;Needless;Excused;Remarks\r\n" +
		`0,5;TCP;h1;"my ""host""";tor1, agg1#2, tor 2;tor 2,agg2,tor1;120,5;3;1;0,5;seen twice` + "\r\n1,25;probe;h1;h2;tor1;;40;2\r\n"
	for _, text := range []string{firstVersion, spreadsheet} {
		if got, err := ReadCounts("c", strings.NewReader(text)); err != nil || !slices.Equal(got, firstCounts) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
}

func TestBadCountsAreRefusedWithTheirLine(t *testing.T) {
	const header = "src,dst,path,sent,lost,source\n"
	for text, want := range map[string]string{
		"":                                "c has no header",
		"# volur path counts version 2\n": `c:1: format version "2"`,
		"src,dst,path,sent\n":             `c:1: column "lost" is missing`,
		"src,dst,path,sent,lost,excuse\n": `did you mean "excused"`,
		header + "a,b,s1,s2,s3,5,1\n":     "c:2: there are 7 cells",
		header + "a,b,s1,-5,1\n":          "c:2: number \"-5\" is negative",
		header + "a,b,s1,NaN,1\n":         "is not a number",
		header + "a,b,s1,Inf,1\n":         "above the limit",
		header + "a,b,,5,1\n":             `"path" is empty`,
		header + "a,b,s1#x,5,1\n":         "link number",
		header + "a,b,s1,5,6,probe\n":     "more probes are lost than sent",
		header + "a,b,s1,5,1,echo\n":      "needs its reverse_path",
	} {
		if _, err := ReadCounts("c", strings.NewReader(text)); !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzCounts(f *testing.F) {
	f.Add([]byte(firstVersion))
	f.Add([]byte("src,dst,path,sent,lost\n" + strings.Repeat("a,a,\"a,a,b\",0,9e14\n", 9)))
	f.Fuzz(func(t *testing.T, text []byte) {
		counts, err := ReadCounts("c", bytes.NewReader(text))
		if err != nil && !input.IsBad(err) {
			t.Fatal(err)
		}
		for _, method := range Methods {
			for _, s := range Localize(counts, Options{Method: method}).Suspects {
				if !(s.Loss >= 0 && s.Loss <= 1 && s.Evidence >= 0) {
					t.Errorf("%s gives %+v", method, s)
				}
			}
		}
	})
}
