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

// Limits of a file that is read whole.
const (
	LargestFile    = 32 << 20
	DeepestNesting = 64
)

// ReadAll returns all of a file, Decoded.
func ReadAll(file string, r io.Reader) ([]byte, error) {
	text, err := io.ReadAll(io.LimitReader(Decoded(r), LargestFile+1))
	switch {
	case err != nil:
		return nil, input.Errorf("cannot read %s: %w", file, err)
	case len(text) > LargestFile:
		return nil, input.Errorf("%s: larger than the limit of %d MiB: is this the right file?", file, LargestFile>>20)
	case bytes.IndexByte(text, 0) >= 0:
		return nil, input.Errorf("%s: not text that can be read: save it as UTF-8", file)
	}
	return text, nil
}

// IsXML reports whether such text begins like XML.
func IsXML(text []byte) bool {
	text = bytes.TrimSpace(text)
	return bytes.HasPrefix(text, []byte("<")) && !bytes.HasPrefix(text, []byte("<<"))
}

// NewXMLDecoder returns one for such text. It takes a Western code page that is declared, and expands no entities but XML's own.
func NewXMLDecoder(text []byte) *xml.Decoder {
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.CharsetReader = func(charset string, r io.Reader) (io.Reader, error) {
		charset = strings.ToLower(charset)
		if strings.HasPrefix(charset, "utf") || utf8.Valid(text) { // it has been decoded, or saved anew
			return r, nil
		} else if slices.Contains([]string{"iso-8859-1", "latin1", "latin-1", "windows-1252", "cp1252"}, charset) {
			return charmap.Windows1252.NewDecoder().Reader(r), nil
		}
		return nil, fmt.Errorf("the encoding %s is not known", charset)
	}
	return decoder
}
