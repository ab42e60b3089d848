package auth

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
)

var (
	ours   = Secret("the secret of our cluster")
	theirs = Secret("the secret of some others")
)

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func write(t testing.TB, path, text string) string {
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func read(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	must(t, err)
	return string(data)
}

func fileWith(t testing.TB, text string) string {
	return write(t, filepath.Join(t.TempDir(), "file"), text)
}

// asEditorsSave returns the forms that a text takes on its way into a file.
func asEditorsSave(text string) []string {
	windows := "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")
	forms := []string{text, "\n " + text + "\n\n", windows}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		wide, _ := binary.Append(nil, order, utf16.Encode([]rune(windows)))
		forms = append(forms, string(wide))
	}
	return forms
}

func TestASecretIsTheSameHoweverItWasSaved(t *testing.T) {
	for _, text := range asEditorsSave(string(ours) + "\n") {
		if got, err := LoadSecret(fileWith(t, text)); err != nil || !bytes.Equal(got, ours) {
			t.Errorf("%q: got %q, %v", text, []byte(got), err)
		}
	}
	if got, err := LoadSecret(""); got != nil || err != nil {
		t.Errorf("no path: got %q, %v", []byte(got), err)
	}
}

func TestBadSecretFilesAreRefused(t *testing.T) {
	for path, want := range map[string]string{
		fileWith(t, ""):                             "fewer than 16",
		fileWith(t, "fifteen letters  \n"):          "fewer than 16",
		fileWith(t, strings.Repeat("x", maxFile+1)): "larger than 1 MiB",
		filepath.Join(t.TempDir(), "absent"):        "cannot read the secret file",
		t.TempDir():                                 "cannot read the secret file",
	} {
		_, err := LoadSecret(path)
		wantError(t, err, want)
		wantError(t, err, path)
	}
}

func TestASecretIsNeverPrinted(t *testing.T) {
	config := struct{ Secret Secret }{ours}
	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
		fmt.Fprintf(&out, verb+verb+"\n", ours, config)
	}
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "secret", ours, "config", config)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "secret", ours, "config", config)
	for line := range strings.Lines(out.String()) {
		if strings.Count(line, redacted) != 2 {
			t.Errorf("printed %s", line)
		}
	}
}

func TestOnlyAnIntactDatagramVerifiesAndOnlyWithItsSecret(t *testing.T) {
	datagram := Sign(ours, []byte("hello"))
	if got, ok := Verify(ours, datagram); !ok || string(got) != "hello" {
		t.Fatalf("got %q, %v", got, ok)
	}
	for i := range datagram {
		changed := bytes.Clone(datagram)
		changed[i] ^= 1
		_, changedOK := Verify(ours, changed)
		if _, cutOK := Verify(ours, datagram[:i]); changedOK || cutOK {
			t.Errorf("at byte %d, changed passes: %v; cut passes: %v", i, changedOK, cutOK)
		}
	}
	for _, other := range []Secret{theirs, nil} {
		if _, ok := Verify(other, datagram); ok {
			t.Errorf("it verifies with %q", []byte(other))
		}
	}
}

// Nodes of different releases must agree on these.
func TestVersionOneCodes(t *testing.T) {
	if got := hex.EncodeToString(Sign(ours, []byte("hello"))[5:]); got != "dbd921bd65ee9f745f3675399a2f3bf96b2a5e9f04fd932c1303631a26dd0420" {
		t.Errorf("the signature is %s", got)
	}
	got := lookup(t, loadTokens(t, tokensText), opsToken).Owner()
	if got != 0x14f41824712478a1 {
		t.Errorf("the owner is %#x", got)
	}
}
