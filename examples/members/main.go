// Members prints a cluster's views as they change, until it is interrupted.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strings"

	"tuplespace.example/tsd/client"
)

func show(u client.Update) {
	var addrs []string
	for _, n := range u.Members {
		addrs = append(addrs, n.Addr)
	}
	switch u.Kind {
	case client.RegularView:
		fmt.Printf("view %d: members are %s\n", u.View, strings.Join(addrs, " "))
	case client.TransitionalView:
		fmt.Printf("view %d: %s is about to be excluded\n", u.View, u.Node.Addr)
	case client.NodeAdded, client.NodeDeleted:
		fmt.Printf("view %d: %s %s (%s)\n", u.View, u.Node.Addr, u.Kind, u.Reason)
	default:
		fmt.Printf("%s: %s\n", u.Node.Addr, u.Kind)
	}
}

func main() {
	servers := flag.String("server", "127.0.0.1:7654", "addresses of the cluster, with commas between")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	c, err := client.Dial(ctx, strings.Split(*servers, ","))
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	c.OnMembership(show)
	<-ctx.Done()
}
