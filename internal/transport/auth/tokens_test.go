package auth

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
)

const (
	opsToken    = "ops-0123456789abcdef"
	workerToken = "worker-0123456789abcdef"
	tenantToken = "tenant-0123456789abcdef"

	opsLine    = "ops " + opsToken + " admin\n"
	tokensText = "version 1\n# who may do what\n" + opsLine +
		"worker\t" + workerToken + "  write:jobs/ read:my%20config # and no more\n" +
		"zoë " + tenantToken + " admin:zoë/ read\n"
)

func loadTokens(t *testing.T, text string) *Tokens {
	t.Helper()
	tokens, err := LoadTokens(fileWith(t, text))
	must(t, err)
	return tokens
}

func lookup(t *testing.T, tokens *Tokens, token string) *Grant {
	t.Helper()
	grant, ok := tokens.Lookup(token)
	if !ok {
		t.Fatalf("%s is unknown", token)
	}
	return grant
}

func TestATokenHasItsRightsAndNoOthersHoweverTheFileWasSaved(t *testing.T) {
	spaces := []string{"jobs/a", "jobs", "x/jobs/a", "my config", "zoë/a"}
	for _, text := range asEditorsSave(tokensText) {
		tokens := loadTokens(t, text)
		for token, most := range map[string][]Right{
			opsToken:    {Admin, Admin, Admin, Admin, Admin},
			workerToken: {Write, 0, 0, Read, 0},
			tenantToken: {Read, Read, Read, Read, Admin},
		} {
			grant := lookup(t, tokens, token)
			for i, space := range spaces {
				for right := Read; right <= Admin; right++ {
					got := grant.Allows(right, space)
					if got != (right <= most[i]) {
						t.Errorf("%s may %v in %q: %v", grant.Name(), right, space, got)
					}
				}
			}
			if grant.Admin() != (token == opsToken) {
				t.Errorf("%s may administer the cluster: %v", grant.Name(), grant.Admin())
			}
		}
	}
}

func TestAnUnknownTokenAllowsNothing(t *testing.T) {
	tokens := loadTokens(t, tokensText)
	for _, token := range []string{"", "ops", opsToken[1:], opsToken + " ", strings.ToUpper(opsToken), strings.Repeat(opsToken, 99)} {
		if g, ok := tokens.Lookup(token); ok || g.Allows(Read, "jobs/") || g.Admin() || g.Name() != "" || g.Owner() != 0 {
			t.Errorf("%q gave %+v", token, g)
		}
	}
}

func TestWithoutTokensEverythingIsAllowed(t *testing.T) {
	tokens, err := LoadTokens("")
	must(t, err)
	must(t, tokens.Reload())
	g := lookup(t, tokens, "anything")
	if !g.Admin() || g.Owner() != 0 || tokens.Generation() != 0 {
		t.Errorf("got %+v", g)
	}
}

func TestAnOwnerDependsOnItsTokenAlone(t *testing.T) {
	owner := lookup(t, loadTokens(t, tokensText), opsToken).Owner()
	renamed := loadTokens(t, "other "+opsToken+" read\nother "+workerToken+" read")
	same, other := lookup(t, renamed, opsToken).Owner(), lookup(t, renamed, workerToken).Owner()
	if same != owner || other == owner {
		t.Errorf("%d became %d, and another token has %d", owner, same, other)
	}
}

func TestABadTokensFileIsRefusedByLineWithoutQuotingIt(t *testing.T) {
	for line, want := range map[string]string{
		"version 2":                                 "only version 1",
		workerToken:                                 "expected a name",
		"w " + workerToken:                          "expected a name",
		"w! " + workerToken + " read":               "first field",
		workerToken + " w read":                     "second field",
		"w " + workerToken + "é read":               "second field",
		"w " + strings.Repeat("x", 257) + " read":   "second field",
		"w " + opsToken + " read":                   "also on line 1",
		"w " + workerToken + " read " + tenantToken: "field 4: expected read",
		"w " + workerToken + " read:":               "prefix is empty",
		"w " + workerToken + " read:jobs/*":         "no wildcard",
		"w " + workerToken + " read:100%":           "broken escape",
	} {
		_, err := LoadTokens(fileWith(t, opsLine+"\r\n"+line))
		wantError(t, err, "line 3: ")
		wantError(t, err, want)
		if strings.Contains(fmt.Sprint(err), "0123456789abcdef") {
			t.Errorf("a token is in %q", err)
		}
	}
	_, err := LoadTokens(fileWith(t, "version 1\n# nobody\n"))
	wantError(t, err, "no token")
}

func TestReloadTakesInChangesAndSurvivesABrokenFile(t *testing.T) {
	tokens := loadTokens(t, tokensText)
	first := tokens.Generation()
	must(t, tokens.Reload())
	write(t, tokens.path, "broken")
	wantError(t, tokens.Reload(), "line 1")
	wantError(t, tokens.Reload(), "line 1")
	must(t, os.Remove(tokens.path))
	wantError(t, tokens.Reload(), "cannot read")
	lookup(t, tokens, workerToken)
	if tokens.Generation() != first {
		t.Error("the generation changed with no new tokens")
	}

	write(t, tokens.path, "ops "+opsToken+" read")
	must(t, tokens.Reload())
	if _, ok := tokens.Lookup(workerToken); ok || lookup(t, tokens, opsToken).Admin() || tokens.Generation() <= first {
		t.Errorf("generation %d, after %d, still has the old rights", tokens.Generation(), first)
	}
}

func TestATokenThatStaysIsKnownThroughoutReloads(t *testing.T) {
	tokens := loadTokens(t, opsLine)
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() {
		for range 5000 {
			if _, ok := tokens.Lookup(opsToken); !ok {
				t.Error("the token was unknown for a moment")
				return
			}
		}
	})
	for i := range 30 {
		write(t, tokens.path, fmt.Sprint(opsLine, "# ", i))
		must(t, tokens.Reload())
	}
}

func TestATokenFileHoldsOneTokenAlone(t *testing.T) {
	for _, text := range asEditorsSave(opsToken + "\n") {
		if got, err := LoadToken(fileWith(t, text)); err != nil || got != opsToken {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
	for _, text := range []string{"", opsLine, opsToken + "\n" + workerToken} {
		_, err := LoadToken(fileWith(t, text))
		wantError(t, err, "one token and nothing else")
	}
}

func FuzzTokensFile(f *testing.F) {
	f.Add(tokensText)
	f.Fuzz(func(t *testing.T, text string) {
		set := tokenSet{grants: map[digest]*Grant{}}
		if set.parse(text) != nil {
			return
		}
		for _, g := range set.grants {
			if g.Owner() == 0 || len(g.rules) == 0 || strings.ContainsFunc(g.Name(), func(r rune) bool { return r <= ' ' }) {
				t.Fatalf("got %+v", g)
			}
		}
	})
}
