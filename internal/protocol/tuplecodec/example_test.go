package packed_test

import (
	"fmt"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

func Example() {
	// ("job", 2.5)
	tuple := packed.AppendFloat(packed.AppendString(nil, "job"), 2.5)

	// ("job", 1..)
	b, mark := packed.Begin(packed.AppendString(nil, "job"), packed.Range)
	b = packed.End(packed.AppendNull(packed.AppendInt(b, 1)), mark)

	template, err := packed.Compile(b)
	if err != nil {
		panic(err)
	}
	fmt.Println(packed.CheckTuple(tuple), template.Match(tuple))
	fmt.Println(packed.CheckTuple(b))
	// Output:
	// <nil> true
	// field 2: a tuple cannot hold a matcher; only a template can
}
