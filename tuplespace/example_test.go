package tuplespace_test

import (
	"encoding/json"
	"fmt"
	"log"

	"tuplespace.example/tsd/tuplespace"
)

func ExampleNew() {
	t, err := tuplespace.New("job", uint8(42), 1.0, []string{"a", "b"}, []byte{0, 255})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(t)
	fmt.Printf("%T\n", t[1])
	// Output:
	// ("job", 42, 1.0, ["a", "b"], hex"00ff")
	// int64
}

func ExampleNewTemplate() {
	urgent, err := tuplespace.NewTemplate("job", tuplespace.Range(1, 3), tuplespace.Prefix("img/"), tuplespace.Rest)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(urgent)
	fmt.Println(urgent.Match(tuplespace.Tuple{"job", 2, "img/a.png", "resize"}))
	fmt.Println(urgent.Match(tuplespace.Tuple{"job", 7, "img/b.png"}))
	// Output:
	// ("job", 1..3, prefix("img/"), ...)
	// true
	// false
}

func ExampleTemplate_Bind() {
	var port uint16
	var host string
	template, err := tuplespace.NewTemplate("server", &port, tuplespace.MapWith(map[string]any{"host": &host}))
	if err != nil {
		log.Fatal(err)
	}
	for _, t := range []tuplespace.Tuple{
		{"server", 70000, map[string]any{"host": "a"}}, // too large for a uint16
		{"server", 443, map[string]any{"host": "b", "tls": true}},
	} {
		if template.Match(t) && template.Bind(t) == nil {
			fmt.Println(host, port)
		}
	}
	// Output: b 443
}

func ExampleTuple_Scan() {
	var id int
	var files []string
	t := tuplespace.Tuple{"job", 42, []any{"a.png", "b.png"}}
	if err := t.Scan(nil, &id, &files); err != nil {
		log.Fatal(err)
	}
	fmt.Println(id, files)
	// Output: 42 [a.png b.png]
}

func ExampleParse() {
	fmt.Println(tuplespace.Parse(`(job, 9007199254740993, {size: 1.0})`))
	_, err := tuplespace.Parse(`("job" 42)`)
	fmt.Println(err)
	// Output:
	// ("job", 9007199254740993, {"size": 1.0}) <nil>
	// column 8: expected "," or ")", found "42)"
}

func ExampleParseTemplate() {
	fmt.Println(tuplespace.ParseTemplate(`["job", {"$type": "int"}, {"$oneof": ["a", "b"]}]`))
	// Output: ("job", ?int, oneof("a", "b")) <nil>
}

func ExampleTuple_MarshalJSON() {
	data, err := json.Marshal(tuplespace.Tuple{"job", 1.0, []byte{0, 255}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", data)
	// Output: ["job",1.0,{"$bytes":"AP8="}]
}
