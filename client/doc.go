// Package client connects Go programs to a tsd cluster. It owns the mapping
// from Go calls and values to requests, and knows nothing of how servers store
// or replicate tuples.
//
//	c, err := client.Dial(ctx, []string{"127.0.0.1:7654"})
//	defer c.Close()
//	jobs := c.Space("jobs")
//
//	err = jobs.Out(ctx, "job", 42, "a.png")
//
//	var id int
//	var file string
//	t, err := jobs.In(ctx, "job", &id, &file)
//
// # Tuples and templates
//
// A parameter named fields takes what [tuplespace.New] does, and one named
// template what [tuplespace.NewTemplate] does: values, wildcards, matchers and
// pointers, or one whole Tuple or Template. A pointer matches only what it can
// hold, and is set from the match.
//
// # Failures
//
// The client follows the cluster's view and retries by itself, so a call
// outlasts the failure of a server, and takes effect once. A call that returns
// an error has changed nothing, unless the error is [ErrUnknown].
//
// That holds for contexts too. A call whose context ends asks the cluster to
// drop it, and waits up to five seconds for the answer. If it was too late, the
// call returns its result and no error, so a take never loses its tuple.
//
// A tuple from [Space.In] is the caller's, and is lost if the process then
// dies. Take it in a [Tx] to have it come back.
//
// # Workers and locks
//
// [Work] runs a handler for each job, with retries, time limits and dead
// letters, and [Space.WithLock] runs a function while it holds a lock. Both are
// built of the calls above: the servers know nothing of jobs or locks.
package client
