package e2e

import (
	byteorder "encoding/binary"
	"net"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// onesComplementSum returns the sum of RFC 1071, before it is inverted.
func onesComplementSum(data []byte) uint16 {
	var sum uint32
	for i, b := range data {
		sum += uint32(b) << (8 * (1 - i%2))
		sum = sum&0xffff + sum>>16
	}
	return uint16(sum)
}

// hasUsableChecksum reports whether a TCP segment has a whole checksum that is right, or a partial one that a device
// could finish. That is the sum of the pseudo-header alone.
func hasUsableChecksum(src, dst net.IP, segment []byte) bool {
	pseudoHeader := slices.Concat(src.To4(), dst.To4(), []byte{0, unix.IPPROTO_TCP})
	pseudoHeader = byteorder.BigEndian.AppendUint16(pseudoHeader, uint16(len(segment)))
	isPartial := byteorder.BigEndian.Uint16(segment[16:]) == onesComplementSum(pseudoHeader)
	return isPartial || onesComplementSum(slices.Concat(pseudoHeader, segment)) == 0xffff
}

// A host never checks a partial checksum, but one that forwards the segment has it finished for others to check.
func TestRestoringAPortKeepsAPartialChecksumUsable(t *testing.T) {
	for name, flags := range map[string]string{"moved": "", "balanced": " --balance volur"} {
		t.Run(name, func(t *testing.T) {
			up(t, "fattree:4 --host-port offload"+flags)
			lab := openLab(t)
			client, server := connect(t, lab, "h1", "h16", overIPv4)
			if flags == "" {
				volur(t, "reroute h1 h16")
			}
			eventually(t, "the port is rewritten", func() bool {
				_, err := client.Write([]byte{0})
				must(t, err)
				_, err = server.Read([]byte{0})
				must(t, err)
				flow := lastFlow(t)
				return flow.WirePort != flow.SrcPort
			})

			// Unlike tcpdump, a raw socket sees a segment after the ingress program.
			local := &net.IPAddr{IP: addrOfHost(t, lab, "h16", overIPv4).AsSlice()}
			var raw *net.IPConn
			must(t, lab.Do("h16", func() (err error) {
				raw, err = net.ListenIP("ip4:tcp", local)
				return err
			}))
			defer raw.Close()
			must(t, raw.SetDeadline(time.Now().Add(time.Minute)))

			const size = 30_000
			transferOver(t, client, server, size)
			segment := make([]byte, 1<<16)
			for seen := 0; seen < size; {
				length, from, err := raw.ReadFromIP(segment)
				must(t, err)
				if !hasUsableChecksum(from.IP, local.IP, segment[:length]) {
					t.Fatalf("a segment of %d bytes has a wrong checksum: % x", length, segment[:20])
				}
				seen += length
			}
		})
	}
}
