package status

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Limits on a node's tags. Every byte is sent to every member once a period.
const (
	maxTags     = 64
	maxTagBytes = 4 << 10 // keys and values together
)

// NewTags checks a node's tags, and puts them in order.
func NewTags(pairs map[string]string) ([]*Tag, error) {
	tags := make([]*Tag, 0, len(pairs))
	for _, key := range slices.Sorted(maps.Keys(pairs)) {
		tags = append(tags, &Tag{Key: key, Value: pairs[key]})
	}
	return tags, checkTags(tags)
}

func checkTags(tags []*Tag) error {
	if len(tags) > maxTags {
		return fmt.Errorf("%d tags are too many: the limit is %d", len(tags), maxTags)
	}
	bytes := 0
	for _, tag := range tags {
		if bytes += len(tag.Key) + len(tag.Value); bytes > maxTagBytes {
			return fmt.Errorf("the tags are past the limit of %d bytes in all", maxTagBytes)
		}
		if tag.Key == "" || strings.Contains(tag.Key, "=") {
			return fmt.Errorf("the tag %q needs a key, with no = in it", tag.Key+"="+tag.Value)
		}
		if !isText(tag.Key) || !isText(tag.Value) {
			return fmt.Errorf("the tag %q must be UTF-8 text with no control characters", tag.Key+"="+tag.Value)
		}
	}
	return nil
}

func isText(s string) bool { return utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl) }
