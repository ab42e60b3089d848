package client

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"tuplespace.example/tsd/internal/rpc"
	"tuplespace.example/tsd/tuplespace"
)

// The form of dead letters, which the clients in other languages share.
const (
	letterTag = "failed"
	partTag   = "failed-part"

	// A reason is cut to maxReason bytes, or to briefReason on a full cluster.
	maxReason   = 1000
	briefReason = 40
	// A stub keeps stubBytes of each field, and a part has up to partBytes.
	stubBytes = 256
	partBytes = 512 << 10
)

// partsNote ends the reason of a letter that has only a stub of its job.
var partsNote = regexp.MustCompile(` \[whole job in failed-part ([0-9a-f]{16})\]$`)

var errMatchesLetters = failf(ErrInvalid,
	`the template also matches ("failed", tuple, reason) or its parts, so failed tuples would be taken again; fix its first field`)

func plainLetter(job tuplespace.Tuple, reason string) tuplespace.Tuple {
	return tuplespace.Tuple{letterTag, []any(job), reason}
}

// deadLetter returns the tuples that stand for a job that is given up: a letter,
// and if the job is too large or too deep to fit in that, its parts.
func deadLetter(job tuplespace.Tuple, reason string) []tuplespace.Tuple {
	if partsNote.MatchString(reason) {
		reason = strings.TrimSuffix(reason, "]") // or the letter would seem to have parts
	}
	letter := plainLetter(job, reason)
	if _, err := letter.MarshalBinary(); err == nil {
		return []tuplespace.Tuple{letter}
	}
	key := fmt.Sprintf("%016x", rpc.RandomID())
	tuples := []tuplespace.Tuple{plainLetter(stub(job), reason+" [whole job in failed-part "+key+"]")}
	text, _ := job.MarshalJSON() // the job came from the cluster, so it is valid
	pieces := slices.Collect(slices.Chunk(text, partBytes))
	for i, piece := range pieces {
		tuples = append(tuples, tuplespace.Tuple{partTag, key, i, len(pieces), piece})
	}
	return tuples
}

// stub returns enough of a job for a person or a template to know it by.
func stub(job tuplespace.Tuple) tuplespace.Tuple {
	short := slices.Clone(job)
	for i, field := range job {
		switch field := field.(type) {
		case string:
			short[i] = cutText(field, stubBytes)
		case []byte:
			short[i] = field[:min(len(field), stubBytes)]
		case []any:
			short[i] = []any{}
		case map[string]any:
			short[i] = map[string]any{}
		}
	}
	return short
}

// cutText returns the start of s, as at most limit bytes of valid UTF-8.
func cutText(s string, limit int) string {
	s = strings.ToValidUTF8(s, "\ufffd")
	if len(s) <= limit {
		return s
	}
	for !utf8.RuneStart(s[limit]) {
		limit--
	}
	return s[:limit]
}

// partsTemplate matches the parts that have key: their index, count and text follow it.
func partsTemplate(key string) []any {
	return []any{partTag, key, tuplespace.Int, tuplespace.Int, tuplespace.Bytes}
}

func isPart(t tuplespace.Tuple) bool {
	return len(t) == 5 && t[0] == partTag && t.Scan(nil, new(string), new(int), new(int), new([]byte)) == nil
}

// partsKey returns the key of a letter's parts, if it has any.
func partsKey(letter tuplespace.Tuple) (key string, ok bool) {
	groups := partsNote.FindStringSubmatch(letter[2].(string))
	if groups == nil {
		return "", false
	}
	return groups[1], true
}

// joinParts returns the job that was cut into these matches of partsTemplate.
func joinParts(matches []Match) (tuplespace.Tuple, error) {
	pieces := make([][]byte, len(matches))
	for _, m := range matches {
		var index, count int
		var text []byte
		if err := m.Tuple.Scan(nil, nil, &index, &count, &text); err != nil {
			return nil, err
		}
		if count != len(pieces) || index < 0 || index >= count || pieces[index] != nil {
			return nil, fmt.Errorf("there are %d parts, and one says that it is number %d of %d", len(pieces), index+1, count)
		}
		pieces[index] = text
	}
	if len(pieces) == 0 {
		return nil, fmt.Errorf("its %q tuples are gone", partTag)
	}
	return tuplespace.Parse(string(bytes.Join(pieces, nil)))
}
