package printable

import (
	"encoding/json"
	"testing"
)

func TestInvisibleCharactersAreEscaped(t *testing.T) {
	for text, want := range map[string]string{
		"plain é 世 <b>":    "plain é 世 <b>",
		"\x1b[2J\r\n\t":    `\u001b[2J\u000d\u000a\u0009`,
		"\u009b\x7f\u202e": `\u009b\u007f\u202e`,
		"\U000e0001":       `\udb40\udc01`,
		"\x9b":             "\ufffd",
	} {
		got := String(text)
		if got != want {
			t.Errorf("String(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestJSONKeepsItsMeaning(t *testing.T) {
	const text = "\\\u009b\x7f\u202e\U000e0001"
	encoded, _ := json.Marshal(text)
	var got string
	if err := json.Unmarshal([]byte(String(string(encoded))), &got); err != nil || got != text {
		t.Errorf("got %q, %v; want %q", got, err, text)
	}
}
