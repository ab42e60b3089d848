package httpapi_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"tuplespace.example/tsd/internal/node/httpapi"
)

type object = map[string]any

var document = sync.OnceValue(func() (doc object) {
	if err := json.Unmarshal(httpapi.OpenAPI, &doc); err != nil {
		panic(err)
	}
	return doc
})

// walk goes down through objects and references. It returns nil for what is not there.
func walk(v any, keys ...string) object {
	o, _ := v.(object)
	if ref, ok := o["$ref"].(string); ok {
		o = walk(document(), strings.Split(ref, "/")[1:]...)
	}
	if len(keys) == 0 {
		return o
	}
	return walk(o[keys[0]], keys[1:]...)
}

// list returns the elements of an array, or else a lone value.
func list(v any) []any {
	if elements, ok := v.([]any); ok || v == nil {
		return elements
	}
	return []any{v}
}

func TestOpenAPIDescribesExactlyTheRoutes(t *testing.T) {
	var want, got []string
	for _, rt := range httpapi.Routes() {
		slices.Sort(rt.Inputs)
		want = append(want, fmt.Sprint(rt.Method, " ", rt.Path, " ", rt.Inputs))
	}
	for path, methods := range walk(document(), "paths") {
		for method, op := range walk(methods) {
			got = append(got, fmt.Sprint(strings.ToUpper(method), " ", path, " ", documentedInputs(t, path, op)))
		}
	}
	slices.Sort(want)
	slices.Sort(got)
	if !slices.Equal(got, want) {
		t.Errorf("openapi.json has\n%s\n\nbut the routes are\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func documentedInputs(t *testing.T, path string, op any) []string {
	inputs := slices.Collect(maps.Keys(walk(op, "requestBody", "content", "application/json", "schema", "properties")))
	unexplained := path
	for _, p := range list(walk(op)["parameters"]) {
		name, _ := walk(p)["name"].(string)
		in := walk(p)["in"]
		if in == "path" {
			unexplained = strings.Replace(unexplained, "{"+name+"}", "", 1)
		} else if in == "query" && name != "ints" && name != "form" {
			inputs = append(inputs, name)
		}
	}
	if strings.Contains(unexplained, "{") {
		t.Errorf("%s does not describe all of its path", path)
	}
	slices.Sort(inputs)
	return inputs
}

func TestOpenAPIHasNoDanglingReference(t *testing.T) {
	refs := regexp.MustCompile(`"\$ref": "(.*?)"`).FindAllSubmatch(httpapi.OpenAPI, -1)
	if len(refs) == 0 {
		t.Fatal("found no references")
	}
	for _, ref := range refs {
		if walk(object{"$ref": string(ref[1])}) == nil {
			t.Errorf("%s is not defined", ref[1])
		}
	}
}

// documented finds the path of the document that a request falls under.
var documented = sync.OnceValue(func() *http.ServeMux {
	mux := http.NewServeMux()
	for path := range walk(document(), "paths") {
		mux.Handle(path, http.NotFoundHandler())
	}
	return mux
})

// checkDocumented is called for every reply that any test gets.
func checkDocumented(t *testing.T, request *http.Request, r reply) {
	response := walk(document(), "components", "responses", "Error")
	if r.status == http.StatusOK {
		probe := request.Clone(t.Context())
		probe.URL.Path, probe.URL.RawPath = strings.ReplaceAll(request.URL.EscapedPath(), "%", ""), ""
		_, path := documented().Handler(probe)
		response = walk(document(), "paths", path, strings.ToLower(request.Method), "responses", "200")
	}
	mediaType, _, _ := strings.Cut(r.header.Get("Content-Type"), ";")
	content := walk(response, "content", mediaType)
	if content == nil && walk(response, "content", "*/*") == nil {
		t.Errorf("%s: a %d of type %s is not documented", request.URL, r.status, mediaType)
	}
	schema := walk(content, "schema")
	if schema != nil {
		var value any
		err := json.Unmarshal([]byte(r.body), &value)
		if err == nil {
			err = conforms(value, schema)
		}
		if err != nil {
			t.Errorf("%s: %.300s is not as documented: %v", request.URL, r.body, err)
		}
	}
}

// conforms is stricter than JSON Schema, in that every field must be described.
func conforms(value any, schema object) error {
	var kinds []any
	switch v := value.(type) {
	case string:
		kinds = []any{"string"}
	case bool:
		kinds = []any{"boolean"}
	case float64:
		kinds = []any{"number", "integer"}
	case []any:
		kinds = []any{"array"}
		for _, element := range v {
			items := walk(schema, "items")
			if items != nil {
				if err := conforms(element, items); err != nil {
					return err
				}
			}
		}
	case object:
		kinds = []any{"object"}
		if err := fieldsConform(v, schema); err != nil {
			return err
		}
	}
	if !slices.ContainsFunc(list(schema["type"]), func(kind any) bool { return slices.Contains(kinds, kind) }) {
		return fmt.Errorf("%v is not of type %v", value, schema["type"])
	}
	enum := list(schema["enum"])
	if enum != nil && !slices.Contains(enum, value) {
		return fmt.Errorf("%v is not one of %v", value, enum)
	}
	return nil
}

func fieldsConform(fields, schema object) error {
	for _, name := range list(schema["required"]) {
		if _, ok := fields[name.(string)]; !ok {
			return fmt.Errorf("%s is missing", name)
		}
	}
	for name, value := range fields {
		if err := conforms(value, walk(schema, "properties", name)); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}
