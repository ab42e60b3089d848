// Wordcount counts the words in a directory, with a master and any number of
// workers that talk only through a space. Workers may come, go and crash at any
// time, and the count stays exact.
//
//	wordcount worker        count pieces of text until interrupted
//	wordcount master DIR    hand out the text under DIR, and print the counts
//	wordcount alone DIR     print the same counts with no cluster, to compare
package main

import (
	"context"
	"errors"
	"flag"
	"log"
	"os"
	"os/signal"
	"strings"

	"tuplespace.example/tsd/client"
)

var (
	servers = flag.String("server", "127.0.0.1:7654", "addresses of the cluster, with commas between")
	pause   = flag.Duration("pause", 0, "how long a worker lingers over each task, to slow a demonstration down")
)

func run(ctx context.Context) error {
	role, dir := flag.Arg(0), flag.Arg(1)
	switch {
	case role == "alone" && flag.NArg() == 2:
		return alone(dir)
	case role == "master" && flag.NArg() == 2, role == "worker" && flag.NArg() == 1:
	default:
		return errors.New("usage: wordcount [-server ADDRS] [-pause 1s] worker | master DIR | alone DIR")
	}
	c, err := client.Dial(ctx, strings.Split(*servers, ","))
	if err != nil {
		return err
	}
	defer c.Close()
	if role == "master" {
		return master(ctx, c.Space("wordcount"), dir)
	}
	return worker(ctx, c.Space("wordcount"))
}

func main() {
	log.SetFlags(0)
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if err := run(ctx); err != nil {
		log.Fatal(err)
	}
}
