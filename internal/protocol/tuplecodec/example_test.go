package tuplecodec_test

import (
	"fmt"

	"tuplespace.example/tsd/internal/protocol/tuplecodec"
)

func Example() {
	// ("job", 2.5)
	tuple := tuplecodec.AppendFloat(tuplecodec.AppendString(nil, "job"), 2.5)

	// ("job", 1..)
	b, mark := tuplecodec.Begin(tuplecodec.AppendString(nil, "job"), tuplecodec.Range)
	b = tuplecodec.End(tuplecodec.AppendNull(tuplecodec.AppendInt(b, 1)), mark)

	template, err := tuplecodec.Compile(b)
	if err != nil {
		panic(err)
	}
	fmt.Println(tuplecodec.CheckTuple(tuple), template.Match(tuple))
	fmt.Println(tuplecodec.CheckTuple(b))
	// Output:
	// <nil> true
	// field 2: a tuple cannot hold a matcher; only a template can
}
