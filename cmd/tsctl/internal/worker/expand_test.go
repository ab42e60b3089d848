package worker

import (
	"fmt"
	"strings"
	"testing"

	"tuplespace.example/tsd/tuplespace"
)

func TestOnlyAWholeArgumentIsExpanded(t *testing.T) {
	job := tuplespace.Tuple{"job", "-a b\n$(x){1}", []byte("\xff"), map[string]any{"a.b": []any{1.0, nil, "s"}}, "\x00", ""}
	for arg, want := range map[string]string{
		"{1}":         "-a b\n$(x){1}",
		"{2}":         "\xff",
		"{3}":         `{"a.b":[1.0,null,"s"]}`,
		`{3."a.b"}`:   `[1.0,null,"s"]`,
		`{3."a.b".1}`: "null",
		`{3."a.b".2}`: "s",
		"{5}":         "",
		"{1}.out":     "{1}.out",
		"{}":          "{}",
		"{print}":     "{print}",
		"{4}":         "cannot expand {4}: an argument cannot hold a NUL byte",
		"{6}":         "cannot expand {6}: the tuple has no such field",
	} {
		args, err := expand(parseArguments([]string{arg}, true), job)
		if err != nil {
			args = []string{err.Error()}
		}
		if args[0] != want {
			t.Errorf("%s gave %q, want %q", arg, args[0], want)
		}
	}
}

func TestPlaceholdersThatStayAsTheyAreGetAHint(t *testing.T) {
	for _, c := range []struct {
		arg    string
		expand bool
		hint   string
	}{
		{"{1}", false, "add --expand"},
		{"{}", false, "{1} becomes"},
		{"{}", true, "{1} becomes"},
		{"gzip {}", false, "only a whole argument"},
		{"{1}.gz", true, "only a whole argument"},
		{"--file={2.name}", true, "only a whole argument"},
		{"{1}", true, ""},
		{`echo "${1}" '["a", {}]' [0-9]{3} {print}`, false, ""},
	} {
		got := placeholderHint(parseArguments([]string{"cmd", c.arg}, c.expand), c.expand)
		if !strings.Contains(got, c.hint) || (got == "") != (c.hint == "") {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestAnExpandedStringMayBeBytes(t *testing.T) {
	template, err := tuplespace.ParseTemplate("(?string, ?string, ?int)")
	c := Command{arguments: parseArguments([]string{"cmd", "{1}", "{2}"}, true)}
	got := fmt.Sprint(c.Template(template), err)
	if got != "(?string, oneof(?string, ?bytes), ?int) <nil>" {
		t.Errorf("got %s", got)
	}
}
