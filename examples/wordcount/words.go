package main

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
)

// counts says how often each word occurs. A word is a run of letters.
type counts map[string]int

func notLetter(r rune) bool { return !unicode.IsLetter(r) }

func (c counts) add(text []byte) {
	for word := range bytes.FieldsFuncSeq(text, notLetter) {
		c[strings.ToLower(string(word))]++
	}
}

// print lists the words, the most frequent first.
func (c counts) print() error {
	out := bufio.NewWriter(os.Stdout)
	for _, word := range slices.SortedFunc(maps.Keys(c), func(a, b string) int {
		return cmp.Or(c[b]-c[a], strings.Compare(a, b))
	}) {
		fmt.Fprintf(out, "%7d %s\n", c[word], word)
	}
	return out.Flush()
}

// pieces cuts text into parts that fit a tuple, between words. It cuts only at
// ASCII, which is never the middle of a character.
func pieces(text []byte) iter.Seq[[]byte] {
	const size = 64 << 10
	return func(yield func([]byte) bool) {
		for len(text) > 0 {
			end := min(size, len(text))
			for end < len(text) && (text[end] > unicode.MaxASCII || !notLetter(rune(text[end]))) {
				end++
			}
			if !yield(text[:end]) {
				return
			}
			text = text[end:]
		}
	}
}

// eachFile visits the regular files under dir.
func eachFile(dir string, visit func(file string, text []byte) error) error {
	// The separator makes the walk follow dir if it is a link.
	return filepath.WalkDir(dir+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		text, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		return visit(strings.ToValidUTF8(entry.Name(), "?"), text)
	})
}

// alone is the plain sequential count.
func alone(dir string) error {
	total := counts{}
	err := eachFile(dir, func(_ string, text []byte) error {
		total.add(text)
		return nil
	})
	if err != nil {
		return err
	}
	return total.print()
}
