package httpapi

import (
	"bytes"
	"strconv"

	"tuplespace.example/tsd/tuplespace"
)

// maxExact is the largest int below which a JavaScript number has no gaps.
const maxExact = 1 << 53

// marshalTagged is t.MarshalJSON with each int past ±2^53 written as
// {"$int": "…"}, which JSON.parse does not round.
func marshalTagged(t tuplespace.Tuple) ([]byte, error) {
	plain, err := t.MarshalJSON()
	if err != nil {
		return nil, err
	}
	tagged := make([]byte, 0, len(plain))
	for len(plain) > 0 {
		token := plain[:tokenSize(plain)]
		if isInexact(token) {
			tagged = append(append(append(tagged, `{"$int":"`...), token...), `"}`...)
		} else {
			tagged = append(tagged, token...)
		}
		plain = plain[len(token):]
	}
	return tagged, nil
}

// tokenSize measures the string, the number or the single byte that starts b,
// which is the rest of a compact JSON array.
func tokenSize(b []byte) int {
	c := b[0]
	switch {
	case c == '"':
		return stringSize(b)
	case c == '-' || '0' <= c && c <= '9':
		return bytes.IndexAny(b, ",]}")
	}
	return 1
}

func isInexact(token []byte) bool {
	if len(token) < len("9007199254740993") || token[0] == '"' {
		return false
	}
	n, err := strconv.ParseInt(string(token), 10, 64)
	return err == nil && (n > maxExact || n < -maxExact)
}
