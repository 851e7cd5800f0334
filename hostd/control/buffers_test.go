package control

import (
	"strings"
	"testing"
)

func TestEachKindOfBufferGetsOneSentence(t *testing.T) {
	sentences := DescribeBufferLimits([]BufferLimit{
		{Host: "a", Peer: "b", SrcPort: 1, DstPort: 80, Buffer: SendBuffer, Seconds: 1},
		{Host: "c", Peer: "d", SrcPort: 2, DstPort: 80, Buffer: ReceiveBuffer, Seconds: 2},
		{Host: "e", Peer: "f", SrcPort: 3, DstPort: 80, Buffer: ReceiveBuffer, Seconds: 5},
	})
	want := []string{
		"limited 2 connections, such as e:3 > f:80 for 5.0 s: raise net.ipv4.tcp_rmem in f,",
		"limited a:1 > b:80 for 1.0 s: raise net.ipv4.tcp_wmem in a,",
	}
	if len(sentences) != 2 || !strings.Contains(sentences[0], want[0]) || !strings.Contains(sentences[1], want[1]) {
		t.Errorf("got %q", sentences)
	}
	if len(DescribeBufferLimits(nil)) > 0 {
		t.Error("no limits gave a sentence")
	}
}
