package localize

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"volur/internal/input"
	"volur/internal/testkit/property"
)

// version1File is a file of format version 1, which every later release must read.
const version1File = `# volur path counts version 1
time,source,src,dst,path,reverse_path,sent,lost,needless,excused
0.5,tcp,h1,"my ""host""","tor1,agg1#2,tor 2","tor 2,agg2,tor1",120.5,3,1,0.5
1.25,probe,h1,h2,tor1,,40,2,0,0
`

var version1Counts = []Count{
	{
		Time:        0.5,
		Source:      TCP,
		Src:         "h1",
		Dst:         `my "host"`,
		Path:        "tor1,agg1#2,tor 2",
		ReversePath: "tor 2,agg2,tor1",
		Sent:        120.5,
		Lost:        3,
		Needless:    1,
		Excused:     0.5,
	},
	{Time: 1.25, Source: Probe, Src: "h1", Dst: "h2", Path: "tor1", Sent: 40, Lost: 2},
}

func TestCountsAreWrittenWithEveryFieldAndReadBack(t *testing.T) {
	const want = `# volur path counts version 1
time,source,src,dst,path,reverse_path,sent,lost,needless,excused,ip_version,probe_bytes,queued_probes
0.5,tcp,h1,"my ""host""","tor1,agg1#2,tor 2","tor 2,agg2,tor1",120.5,3,1,0.5,4,0,0
1.25,probe,h1,h2,tor1,,40,2,0,0,6,1500,4.125
`
	counts := slices.Clone(version1Counts)
	counts[1].IPv6 = true
	counts[1].ProbeBytes = 1500
	counts[1].Queued = 4.125

	var written bytes.Buffer
	if err := WriteCounts(&written, counts); err != nil || written.String() != want {
		t.Errorf("wrote %s, %v", &written, err)
	}
	if got, err := ReadCounts("c", &written); err != nil || !slices.Equal(got, counts) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAColumnThatResemblesALaterOneIsTheUsersOwn(t *testing.T) {
	const text = "src,dst,path,sent,lost,ipversion,probe_byte,queue_probes,IP version\na,b,s,5,1,x,y,z,IPv6\n"
	want := []Count{{Source: TCP, Src: "a", Dst: "b", Path: "s", Sent: 5, Lost: 1, IPv6: true}}
	if got, err := ReadCounts("c", strings.NewReader(text)); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestCountsAreReadAsFirstWrittenAndAsASpreadsheetSavesThem(t *testing.T) {
	spreadsheet := strings.Join([]string{
		"\ufeffMy counts;;",
		";;",
		"Time;Source;Src;Dst;Path;Reverse path;Sent;Lost;Needless;Excused;Remarks",
		`0,5;TCP;h1;"my ""host""";tor1, agg1#2, tor 2;tor 2,agg2,tor1;120,5;3;1;0,5;seen twice`,
		"1,25;probe;h1;h2;tor1;;40;2",
		"",
	}, "\r\n")
	for _, text := range []string{version1File, spreadsheet} {
		if got, err := ReadCounts("c", strings.NewReader(text)); err != nil || !slices.Equal(got, version1Counts) {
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
		header + "a,b,s1,-5,1\n":          `c:2: column "sent": number "-5" is negative`,
		header + "a,b,s1,NaN,1\n":         "is not a number",
		header + "a,b,s1,Inf,1\n":         "above the limit",
		header + "a,b,,5,1\n":             `"path" is empty`,
		header + "a,b,s1#x,5,1\n":         "link number",
		header + "a,b,s1,5,6,probe\n":     "more probes are lost than sent",
		header + "a,b,s1,5,1,echo\n":      "needs its reverse_path",
	} {
		_, err := ReadCounts("c", strings.NewReader(text))
		if !input.IsBad(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzCounts(f *testing.F) {
	f.Add([]byte("time;src;dst;path;sent;lost\n1,5;a;b;s1,s2;4.200;1 210\n2;a;b;s1,s2;0;3\n"))
	f.Add([]byte("note\tsrc\tdst\tpath\tsent\tlost\n\ta\tb\ts\t1,234.5\t1,000\n#N/A\ta\tb\ts\t5\t1\n"))
	f.Add([]byte(version1File))
	f.Add([]byte("src,dst,path,sent,lost\n" + strings.Repeat("a,a,\"a,a,b\",0,9e14\n", 9)))
	f.Fuzz(func(t *testing.T, text []byte) {
		counts, err := ReadCounts("c", bytes.NewReader(text))
		if err != nil && !input.IsBad(err) {
			t.Fatal(err)
		}
		for _, c := range counts {
			if !c.IsValid() {
				t.Errorf("%+v is not valid", c)
			}
		}
		checkNumbersSurviveWriting(t, counts)
		for _, method := range Methods {
			for _, s := range Localize(counts, Options{Method: method}).Suspects {
				isValid := s.Loss >= 0 && s.Loss <= 1 && s.Evidence >= 0 // This is false for NaN.
				if !isValid {
					t.Errorf("%s gives %+v", method, s)
				}
			}
		}
	})
}

// checkNumbersSurviveWriting checks that no number from WriteCounts is read as ambiguous or as thousands.
func checkNumbersSurviveWriting(t rapid.TB, counts []Count) {
	numbers := slices.Clone(counts)
	for i := range numbers {
		c := &numbers[i]
		c.Source = TCP
		c.Src = "a"
		c.Dst = "b"
		c.Path = "s"
		c.ReversePath = ""
		c.Lost = min(c.Lost, c.Sent)
	}
	var written bytes.Buffer
	if err := WriteCounts(&written, numbers); err != nil {
		t.Fatal(err)
	}
	if got, err := ReadCounts("c", &written); err != nil || !slices.Equal(got, numbers) {
		t.Fatalf("got %+v, %v; want %+v", got, err, numbers)
	}
}

func TestWrittenFractionsAreNeverReadAsThousands(t *testing.T) {
	property.Check(t, func(t *rapid.T) {
		counts := make([]Count, rapid.IntRange(1, 3).Draw(t, "rows"))
		for i := range counts {
			for _, field := range counts[i].numberFields() {
				*field = float64(rapid.IntRange(1000, 20_000).Draw(t, "thousandths")) / 1000
			}
		}
		checkNumbersSurviveWriting(t, counts)
	})
}
