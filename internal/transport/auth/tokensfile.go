package auth

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

const (
	maxToken   = 256
	tokenShape = "a token is 16 to 256 printable ASCII characters without spaces"
)

var namePattern = regexp.MustCompile(`^[\pL\pN_.@-]{1,32}$`)

func validToken(token string) bool {
	return len(token) >= minCredential && len(token) <= maxToken &&
		!strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' })
}

// parse fills the set from the text of a tokens file. Its errors give places
// and never quote the text, since any misplaced field may be a token.
func (s *tokenSet) parse(text string) error {
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "").Replace(text)
	lineOf := map[uint64]int{}
	for i, line := range strings.Split(text, "\n") {
		fields := strings.Fields(line)
		at := slices.IndexFunc(fields, func(f string) bool { return f[0] == '#' })
		if at >= 0 {
			fields = fields[:at]
		}
		if len(fields) == 0 {
			continue
		}
		if len(fields) == 2 && fields[0] == "version" {
			if fields[1] != "1" {
				return fmt.Errorf("line %d: this tsd reads only version 1 of the format", i+1)
			}
			continue
		}
		grant, err := parseGrant(fields)
		if err != nil {
			return fmt.Errorf("line %d: %w", i+1, err)
		}
		if first, ok := lineOf[grant.owner]; ok {
			return fmt.Errorf("line %d: the token is also on line %d; put all its rights on one line", i+1, first)
		}
		lineOf[grant.owner] = i + 1
		s.grants[s.key(fields[1])] = grant
	}
	if len(s.grants) == 0 {
		return errors.New("it lists no token; add a line of the form NAME TOKEN RIGHT")
	}
	return nil
}

func parseGrant(fields []string) (*Grant, error) {
	switch {
	case len(fields) < 3:
		return nil, errors.New("expected a name, a token and at least one right")
	case !namePattern.MatchString(fields[0]):
		return nil, errors.New(`the first field must be a name of up to 32 letters, digits and "-_.@"`)
	case !validToken(fields[1]):
		return nil, errors.New("the second field must be the token: " + tokenShape)
	}
	grant := &Grant{name: fields[0], owner: max(1, binary.BigEndian.Uint64(mac([]byte(fields[1]), "owner")))}
	for i, field := range fields[2:] {
		r, err := parseRule(field)
		if err != nil {
			return nil, fmt.Errorf("field %d: %w", i+3, err)
		}
		grant.rules = append(grant.rules, r)
	}
	return grant, nil
}

func parseRule(field string) (rule, error) {
	name, escaped, limited := strings.Cut(field, ":")
	prefix, err := url.PathUnescape(escaped)
	switch {
	case err != nil:
		return rule{}, errors.New("the prefix has a broken escape; write a percent sign as %25")
	case limited && prefix == "":
		return rule{}, errors.New("the prefix is empty; leave out the colon to mean every space")
	case strings.HasSuffix(escaped, "*"):
		return rule{}, errors.New("a prefix takes no wildcard; drop the *, or write a real one as %2A")
	}
	for right := Read; right <= Admin; right++ {
		if name == right.String() {
			return rule{right, prefix}, nil
		}
	}
	return rule{}, errors.New("expected read, write or admin, alone or followed by :PREFIX")
}
