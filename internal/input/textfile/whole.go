package textfile

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"volur/internal/input"
)

const (
	// maxFileSize is the most bytes that ReadAll reads.
	maxFileSize = 32 << 20
	// MaxDepth is how deeply the values of a YAML file or the elements of an XML file may be nested.
	MaxDepth = 64
)

// westernCharsets are the names under which an XML file may declare Windows-1252, or Latin-1, which it contains.
var westernCharsets = []string{"iso-8859-1", "latin1", "latin-1", "windows-1252", "cp1252"}

// ReadAll returns the whole of r as UTF-8, converted as by Decoded. Errors use file as its name.
func ReadAll(file string, r io.Reader) ([]byte, error) {
	text, err := io.ReadAll(io.LimitReader(Decoded(r), maxFileSize+1))
	switch {
	case err != nil:
		return nil, input.Errorf("cannot read %s: %w", file, err)
	case len(text) > maxFileSize:
		return nil, input.Errorf("%s: larger than the limit of %d MiB: is this the right file?", file, maxFileSize>>20)
	case bytes.IndexByte(text, 0) >= 0:
		return nil, input.Errorf("%s: not text that can be read: save it as UTF-8", file)
	}
	return text, nil
}

// IsXML reports whether text from ReadAll begins like XML. A leading "<<" is YAML's merge key.
func IsXML(text []byte) bool {
	text = bytes.TrimSpace(text)
	return bytes.HasPrefix(text, []byte("<")) && !bytes.HasPrefix(text, []byte("<<"))
}

// NewXMLDecoder returns a decoder for text from ReadAll. The decoder accepts a Western code page if the text declares
// it, and expands only XML's predefined entities.
func NewXMLDecoder(text []byte) *xml.Decoder {
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.CharsetReader = func(charset string, r io.Reader) (io.Reader, error) {
		charset = strings.ToLower(charset)
		switch {
		case strings.HasPrefix(charset, "utf") || utf8.Valid(text):
			// ReadAll has converted the text, or an editor has saved it as UTF-8 and kept the declaration.
			return r, nil
		case slices.Contains(westernCharsets, charset):
			return charmap.Windows1252.NewDecoder().Reader(r), nil
		}
		return nil, fmt.Errorf("the encoding %s is not known", charset)
	}
	return decoder
}
