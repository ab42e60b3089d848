// Package printable makes text from users and servers safe for a terminal. It
// knows nothing of what the text means.
package printable

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
)

// String returns s on one line, with JSON's \u escape for every control,
// direction or other invisible character. Compact JSON keeps its meaning.
func String(s string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' }) {
		return s
	}
	var b strings.Builder
	for _, r := range s { // a byte that is not UTF-8 reads as U+FFFD
		if unicode.IsPrint(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}
