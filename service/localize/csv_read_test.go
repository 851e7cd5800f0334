package localize

import (
	"fmt"
	"strings"
	"testing"

	"volur/internal/input"
)

const (
	commaHeader     = "time,src,dst,path,sent,lost\n"
	semicolonHeader = "time;src;dst;path;sent;lost\n"
	tabHeader       = "note\tsrc\tdst\tpath\tsent\tlost\tneedless\n"
	savedHeader     = versionLine + "\n" + commaHeader
)

func TestCountsFromSpreadsheetsGetTheRightReading(t *testing.T) {
	// Each reading gives the time, lost and sent of every row.
	for _, test := range []struct{ text, want string }{
		{semicolonHeader + "1;a;b;s;8.400;1.050\n2,5;a;b;s;7;0", "1:1050/8400 2.5:0/7"},
		{semicolonHeader + "1.001;a;b;s;1.234.567;4,125", "1001:4.125/1234567"},
		{semicolonHeader + "0.5;a;b;s;8.400;1", "0.5:1/8.4"},
		{semicolonHeader + "10.250;a;b;s;8 400;1'050", "10.25:1050/8400"},
		{semicolonHeader + "0,5;a;b;s;2.5;1", "0.5:1/2.5"},
		{commaHeader + `1,a,b,s,"8,400","1,234.5"`, "1:1234.5/8400"},
		{commaHeader + "1,a,b,s,4.125,1", "1:1/4.125"},
		{savedHeader + `"1,5",a,b,s,4.125,1`, "1.5:1/4125"},

		{commaHeader + "1,a,b,s,500,0\n2,a,b,s,0,300", "1:0/500 2:300/0"},
		{savedHeader + "1,a,b,s,0,3", "1:3/0"},
		{savedHeader + "1,a,b,old,0,900\n1,a,b,new,900,0", "1:900/0 1:0/900"},

		{commaHeader + "#####\n#####,,,,,\n#TODO!\n# a, b, c\n#1,a,b,s,9,9\n1,a,b,s,5,1", "1:1/5"},
		{tabHeader + "#N/A\ta\tb\ts\t5\t1\n\ta\tb\ts\t6\t2\t0\n\tx\ta\tb\ts\t7\t3\t0", "0:1/5 0:2/6 0:3/7"},
	} {
		counts, err := ReadCounts("c", strings.NewReader(test.text))
		var rows []string
		for _, c := range counts {
			rows = append(rows, fmt.Sprintf("%.10g:%.10g/%.10g", c.Time, c.Lost, c.Sent))
		}
		if got := strings.Join(rows, " "); err != nil || got != test.want {
			t.Errorf("%q: got %s, %v; want %s", test.text, got, err, test.want)
		}
	}
}

func checkRefused(t *testing.T, text, want string) {
	t.Helper()
	if _, err := ReadCounts("c", strings.NewReader(text)); !input.IsBad(err) || !strings.Contains(err.Error(), want) {
		t.Errorf("%q: got %v, want %q", text, err, want)
	}
}

func TestAmbiguousNumbersAreRefusedWithTheirLine(t *testing.T) {
	checkRefused(t, semicolonHeader+"1;a;b;s;7;0\n2;a;b;s;4.125;0", `c:3: column "sent": "4.125" is ambiguous`)
	checkRefused(t, commaHeader+`1,a,b,s,"4,125",0`, "may be 4125 or a fraction")
	checkRefused(t, commaHeader+"1,a,b,s,8.400,0", "or write 8.4000 if it is a fraction")
	checkRefused(t, commaHeader+"1,a,b,s,4.125,70", `"sent" is 4.125, which is read as a fraction`)
	checkRefused(t, commaHeader+"1,a,b,s,4,125,70", "each number with a comma")
	checkRefused(t, semicolonHeader+"0.5;a;b;s;7;0\n1;a;b;s;1.234.567;0", `c:3: column "sent": "1.234.567" is`)
}

func TestImpossibleLossesAreRefusedWithTheirLine(t *testing.T) {
	checkRefused(t, "src,dst,path,sent,lost\na,b,s,90,0\na,b,s,5,6", "c:3: more packets are lost than sent (6 of 5)")
	checkRefused(t, commaHeader+"1,a,b,s,1,2\n1,a,b,t,90,0\n2,a,b,s,5,9", "sent on this path (11 of 6)")
	checkRefused(t, savedHeader+"1,a,c,s,900,0\n1,a,b,s,9,420", "c:4: more packets are lost than sent between")
	checkRefused(t, savedHeader+"1,a,b,s,0,70\n1,a,c,s,1,80", "c:4: more packets are lost than sent in the file")
	checkRefused(t, "source,src,dst,path,sent,lost,queued_probes\nprobe,a,b,s,5,0,6", "c:2: more probes are queued")
}

func TestSpoiltRowsAreRefusedWithTheirLine(t *testing.T) {
	for _, value := range []string{"#DIV/0!", "#N/A", "#REF!", "#####", "#NV", "#¡VALOR!", "#ИМЯ?", "#Н/Д", "Err:502"} {
		checkRefused(t, commaHeader+value+",a,b,s,5,1", `c:2: column "time": a spreadsheet has left`)
		checkRefused(t, commaHeader+"1,a,"+value+",s,5,1", `c:2: column "dst": a spreadsheet has left`)
	}
	checkRefused(t, commaHeader+`"#REF!"`, "c:2: ")
	checkRefused(t, commaHeader+"1,a,\"b\nc\",s,5,1", "c:2: a double quote is not closed")
}

func TestProbeSizesAndIPVersionsAreChecked(t *testing.T) {
	const row = "src,dst,path,sent,lost,probe_bytes,ip_version\na,b,s,5,1,"
	for cell, want := range map[string]int{"1.500": 1500, `"9,000"`: 9000, "54.000": 54, "1500.0": 1500} {
		if got, err := ReadCounts("c", strings.NewReader(row+cell)); err != nil || got[0].ProbeBytes != want {
			t.Errorf("%s: got %+v, %v", cell, got, err)
		}
	}
	checkRefused(t, row+"70000", `c:2: column "probe_bytes"`)
	checkRefused(t, row+"54,5", `c:2: column "ip_version"`)
}
