package image

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const tagSuffix = ".tag"

// A tagRecord says which image a reference stood for when it was last read. Each has a small file in the cache.
// A record that cannot be read only makes Volur read the reference again.
type tagRecord struct {
	Reference    string `json:"reference"`
	Architecture string `json:"architecture"`
	// Stamp tells the versions of an archive apart.
	Stamp  string `json:"stamp,omitempty"`
	Digest string `json:"digest"`
}

func (c cache) tagPath(tag tagRecord) string {
	key := sha256.Sum256([]byte(tag.Architecture + " " + tag.Reference))
	return filepath.Join(string(c), fmt.Sprintf("%x%s", key[:16], tagSuffix))
}

// lookUp returns the digest that a record lacks, or "" if its image is not in the cache.
func (c cache) lookUp(tag tagRecord) string {
	known := readTag(c.tagPath(tag))
	if known.Stamp != tag.Stamp || !c.has(known.Digest) {
		return ""
	}
	return known.Digest
}

func (c cache) remember(tag tagRecord) error {
	if c.lookUp(tag) == tag.Digest {
		return nil
	}
	file, err := os.CreateTemp(string(c), "tag-")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	if err := errors.Join(json.NewEncoder(file).Encode(tag), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), c.tagPath(tag))
}

// tagsOf returns the records that point to an image.
func (c cache) tagsOf(digest string) []tagRecord {
	var tags []tagRecord
	entries, _ := os.ReadDir(string(c))
	for _, entry := range entries {
		if !strings.HasSuffix(entry.Name(), tagSuffix) {
			continue
		}
		if tag := readTag(filepath.Join(string(c), entry.Name())); tag.Digest == digest {
			tags = append(tags, tag)
		}
	}
	return tags
}

func readTag(path string) tagRecord {
	var tag tagRecord
	text, err := os.ReadFile(path)
	if err != nil || json.Unmarshal(text, &tag) != nil {
		return tagRecord{}
	}
	return tag
}
