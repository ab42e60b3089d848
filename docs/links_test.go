package docs

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	code    = regexp.MustCompile("(?s)```.*?```|`[^`]+`")
	link    = regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`) // a colon makes it another site's
	heading = regexp.MustCompile(`(?m)^#+ (.*)`)
	mark    = regexp.MustCompile(`[^\w -]`)
)

func anchors(text string) (all []string) {
	for _, h := range heading.FindAllStringSubmatch(text, -1) {
		all = append(all, strings.ReplaceAll(strings.ToLower(mark.ReplaceAllString(h[1], "")), " ", "-"))
	}
	return all
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	pages, err := filepath.Glob("*.md")
	check(t, err)
	for _, page := range append(pages, "../README.md", "../CHANGELOG.md") {
		for _, l := range link.FindAllStringSubmatch(code.ReplaceAllString(read(t, page), ""), -1) {
			target, anchor := page, l[2]
			if l[1] != "" {
				target = filepath.Join(filepath.Dir(page), l[1])
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", page, err)
			} else if anchor != "" && !slices.Contains(anchors(read(t, target)), anchor) {
				t.Errorf("%s: %s has no heading #%s", page, target, anchor)
			}
		}
	}
}

func TestTheREADMEListsEveryPage(t *testing.T) {
	pages, err := filepath.Glob("*.md")
	check(t, err)
	readme := read(t, "../README.md")
	for _, page := range pages {
		if !strings.Contains(readme, "](docs/"+page+") |") {
			t.Errorf("its table lacks %s", page)
		}
	}
}
