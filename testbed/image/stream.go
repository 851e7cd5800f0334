package image

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"io/fs"

	"github.com/klauspost/compress/zstd"
)

// magicSize is how many bytes it takes to recognise a compressed stream.
const magicSize = 4

var (
	gzipMagic = []byte{0x1f, 0x8b}
	zstdMagic = []byte{0x28, 0xb5, 0x2f, 0xfd}
)

func isCompressed(start []byte) bool {
	return bytes.HasPrefix(start, gzipMagic) || bytes.HasPrefix(start, zstdMagic)
}

// decompress undoes gzip or zstd, and passes any other stream on. Archives do not say how a layer is compressed.
func decompress(stream io.Reader) (io.ReadCloser, error) {
	buffered := bufio.NewReaderSize(stream, 64<<10)
	start, _ := buffered.Peek(magicSize) // A stream that is shorter is not compressed.
	switch {
	case bytes.HasPrefix(start, gzipMagic):
		return gzip.NewReader(buffered)
	case bytes.HasPrefix(start, zstdMagic):
		decoder, err := zstd.NewReader(buffered, zstd.WithDecoderConcurrency(1))
		if err != nil {
			return nil, err
		}
		return decoder.IOReadCloser(), nil
	}
	return io.NopCloser(buffered), nil
}

// decompressTo copies all of a stream. It blames the image for a failure, unless reading or writing failed.
func decompressTo(to io.Writer, from *meteredReader) error {
	plain, err := decompress(from)
	if err == nil {
		defer plain.Close()
		_, err = io.Copy(to, plain)
	}
	if from.err != nil {
		return from.err
	}
	if err != nil && !errors.As(err, new(*fs.PathError)) {
		return brokenError("it cannot be decompressed: %v", err)
	}
	return err
}

// A meteredReader reports how much is read, and fails once its context has ended.
type meteredReader struct {
	ctx    context.Context
	reader io.Reader
	// onRead, if it is set, is called with the size of each read.
	onRead func(int)
	// err is the first error other than the stream's end.
	err error
}

func (m *meteredReader) Read(b []byte) (int, error) {
	if m.err == nil {
		m.err = m.ctx.Err()
	}
	if m.err != nil {
		return 0, m.err
	}
	n, err := m.reader.Read(b)
	if m.onRead != nil && n > 0 {
		m.onRead(n)
	}
	if !errors.Is(err, io.EOF) {
		m.err = err
	}
	return n, err
}
