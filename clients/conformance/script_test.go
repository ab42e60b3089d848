package conformance_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"tuplespace.example/tsd/clients/internal/clienttest"
	"tuplespace.example/tsd/tuplespace"
)

// repetition stands for a long string in a case.
var repetition = regexp.MustCompile(`<(\d+) times (.)>`)

// readCases returns the steps of each case in a file, by its name.
func readCases(t *testing.T, file string) map[string][]object {
	t.Helper()
	data, err := os.ReadFile(file)
	clienttest.Check(t, err)
	text := repetition.ReplaceAllStringFunc(string(data), func(found string) string {
		parts := repetition.FindStringSubmatch(found)
		return strings.Repeat(parts[2], must(strconv.Atoi(parts[1])))
	})
	var cases map[string][]object
	d := json.NewDecoder(strings.NewReader(text))
	d.UseNumber()
	clienttest.Check(t, d.Decode(&cases))
	return cases
}

// A script is one run of a case.
type script struct {
	t         *testing.T
	space     string
	drivers   map[any]*driver // by the step's "by"
	variables map[string]any
	pending   map[*driver]object // the steps whose replies have yet to be read
	kill      func()
}

func newScript(t *testing.T, space string, main, peer *driver) *script {
	return &script{
		t: t, space: space, drivers: map[any]*driver{nil: main, "peer": peer},
		variables: map[string]any{"$space": space}, pending: map[*driver]object{},
	}
}

func (s *script) run(steps []object) {
	// Other cases use these drivers, so even a case that fails must leave no reply unread.
	defer func() {
		for d := range s.pending {
			s.settle(d)
		}
	}()
	for _, step := range steps {
		if step["op"] == "kill" {
			s.kill()
			continue
		}
		d := s.drivers[step["by"]]
		s.settle(d)
		if step["until"] != nil {
			s.repeat(d, step)
			continue
		}
		d.send(s.t, s.request(step))
		s.pending[d] = step
		if step["background"] == nil {
			s.settle(d)
		}
	}
}

// settle reads and checks the reply that d owes, if any.
func (s *script) settle(d *driver) {
	step, owed := s.pending[d]
	if !owed {
		return
	}
	delete(s.pending, d)
	if err := s.check(step["want"], d.receive(s.t)); err != nil {
		s.t.Fatalf("%.500s: %.1000s", must(json.Marshal(step)), err)
	}
}

func (s *script) repeat(d *driver, step object) {
	clienttest.Await(s.t, string(must(json.Marshal(step))), func() bool {
		d.send(s.t, s.request(step))
		return s.check(step["until"], d.receive(s.t)) == nil
	})
}

func (s *script) request(step object) object {
	r := object{"space": s.space}
	if step["op"] == "take" || step["op"] == "read" {
		r["max"], r["timeout"] = 1, 0
	}
	for name, value := range step {
		switch name {
		case "by", "want", "until", "background":
		case "template", "unless", "unique":
			r[name] = typedTemplate(value)
		case "tuples":
			r[name] = each(value.([]any), typedTuple)
		default:
			r[name] = value
			if variable, ok := value.(string); ok && strings.HasPrefix(variable, "$") {
				r[name] = s.variables[variable]
			}
		}
	}
	return r
}

func (s *script) check(want any, reply object) error {
	wanted, _ := want.(object)
	if reply["error"] != nil && wanted["error"] == nil {
		return fmt.Errorf("it failed with %v: %v", reply["error"], reply["message"])
	}
	if spaces, ok := reply["spaces"].([]any); ok {
		reply["spaces"] = slices.DeleteFunc(spaces, func(space any) bool { return space.(object)["name"] != s.space })
	}
	return s.compare(wanted, reply)
}

// compare reports how got lacks what want has.
func (s *script) compare(want, got any) error {
	switch want := want.(type) {
	case object:
		fields, _ := got.(object)
		for _, name := range slices.Sorted(maps.Keys(want)) {
			if err := s.compareField(name, want[name], fields); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
		return nil
	case []any:
		items, ok := got.([]any)
		if !ok || len(items) != len(want) {
			return fmt.Errorf("want %d, got %v", len(want), got)
		}
		for i := range want {
			if err := s.compare(want[i], items[i]); err != nil {
				return fmt.Errorf("%d: %w", i, err)
			}
		}
		return nil
	case string:
		if strings.HasPrefix(want, "$") && got != nil {
			if s.variables[want] == nil {
				s.variables[want] = got
			}
			return same(s.variables[want], got)
		}
	}
	return same(want, got)
}

func (s *script) compareField(name string, want any, fields object) error {
	if name != "tuple" {
		return s.compare(want, fields[name])
	}
	// The text form tells an int from a float, and puts a map's keys in order.
	return same(must(tuplespace.Parse(want.(string))).String(), goTuple(fields[name].([]any)).String())
}

func same(want, got any) error {
	if want != got {
		return fmt.Errorf("want %.400v, got %.400v", fmt.Sprint(want), fmt.Sprint(got))
	}
	return nil
}
