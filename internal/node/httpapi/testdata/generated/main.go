// Command generated does one job through a client that oapi-codegen has made from
// openapi.json. It is a module of its own, so that tsd does not depend on the generator.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	_ "github.com/oapi-codegen/runtime" // keeps it in go.mod while the client is absent
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func main() {
	ctx, space := context.Background(), os.Args[2]
	c := must(NewClientWithResponses(os.Args[1]))

	must(c.OutWithResponse(ctx, space, &OutParams{IdempotencyKey: new("k")}, OutJSONRequestBody{Tuples: []Tuple{[]any{"job", 7}}}))
	taken := must(c.InWithResponse(ctx, space, nil, InJSONRequestBody{Template: "(job, ?int)", Lease: new("1m")})).JSON200
	fmt.Println("took", taken.Matches[0].Tuple)
	fmt.Println("held", must(c.SpaceWithResponse(ctx, space)).JSON200.Held)

	commit := CommitJSONRequestBody{Tuples: &[]Tuple{"(done, 49)"}}
	must(c.CommitWithResponse(ctx, space, *taken.Tx, nil, commit))
	fmt.Println("again", must(c.CommitWithResponse(ctx, space, *taken.Tx, nil, commit)).JSONDefault.Error.Code)
}
