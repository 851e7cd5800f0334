package protocol

import (
	"bytes"
	"compress/flate"
	"io"

	"google.golang.org/protobuf/proto"
)

const (
	// Above largestDatagram one would be too many fragments. Above largestPlain an update is worth deflating, as many switches change alike.
	largestDatagram, largestPlain = 16 << 10, 4 << 10
	largestDeflated               = 4 << 20
)

// Pack encodes an update for a datagram. If it cannot be made to fit, that only tells hosts to pull.
func Pack(update *Update) []byte {
	body, _ := proto.Marshal(update) // cannot fail
	if len(body) <= largestPlain {
		return body
	}
	var deflated bytes.Buffer
	packed := &Update{Version: update.GetVersion()}
	if writer, _ := flate.NewWriter(&deflated, flate.BestSpeed); len(body) <= largestDeflated {
		_, _ = writer.Write(body) // to memory
		_ = writer.Close()
		if deflated.Len() <= largestDatagram {
			packed.Previous = update.GetPrevious()
			packed.Deflated = deflated.Bytes()
		}
	}
	body, _ = proto.Marshal(packed)
	return body
}

// Unpack puts back the changes of an update that Pack has deflated.
func Unpack(update *Update) error {
	if len(update.GetDeflated()) == 0 {
		return nil
	}
	body, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(update.GetDeflated())), largestDeflated))
	if err != nil {
		return err
	}
	return proto.Unmarshal(body, update)
}
