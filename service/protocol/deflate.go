package protocol

import (
	"bytes"
	"compress/flate"
	"io"

	"google.golang.org/protobuf/proto"
)

// Limits on the size of an encoded update, in bytes.
const (
	// An update above maxPlainSize is compressed. That works well, because many switches change in the same manner.
	maxPlainSize = 4 << 10
	// maxDeflatedSize keeps a datagram from being split into too many IP fragments.
	maxDeflatedSize = 16 << 10
	// maxInflatedSize is the largest update that is compressed, and the most that a receiver will decompress.
	maxInflatedSize = 4 << 20
)

// Pack encodes an update as the body of a datagram, and compresses it if it is large. If it still does not fit, the
// body has only the new version's number, which tells hosts to pull.
func Pack(update *Update) []byte {
	body, _ := proto.Marshal(update) // This cannot fail.
	if len(body) <= maxPlainSize {
		return body
	}

	packed := &Update{Version: update.GetVersion()}
	if len(body) <= maxInflatedSize {
		if deflated := deflate(body); len(deflated) <= maxDeflatedSize {
			packed.Previous = update.GetPrevious()
			packed.Deflated = deflated
		}
	}
	body, _ = proto.Marshal(packed)
	return body
}

func deflate(data []byte) []byte {
	// The level is valid and the output goes to memory, so none of these calls can fail.
	var deflated bytes.Buffer
	writer, _ := flate.NewWriter(&deflated, flate.BestSpeed)
	_, _ = writer.Write(data)
	_ = writer.Close()
	return deflated.Bytes()
}

// Unpack restores, in place, an update that Pack has compressed. It leaves any other update as it is.
func Unpack(update *Update) error {
	if len(update.GetDeflated()) == 0 {
		return nil
	}
	reader := flate.NewReader(bytes.NewReader(update.GetDeflated()))
	body, err := io.ReadAll(io.LimitReader(reader, maxInflatedSize))
	if err != nil {
		return err
	}
	return proto.Unmarshal(body, update)
}
