package main

import (
	"context"
	"fmt"
	"strings"

	"tuplespace.example/tsd/client"
)

func (w *watch) followMembers(ctx context.Context, c *client.Client) error {
	ctx, cancel := w.withTimeout(ctx)
	defer cancel()
	updates := make(chan client.Update)
	defer c.OnMembership(func(u client.Update) {
		select {
		case updates <- u:
		case <-ctx.Done():
		}
	})()
	for ; !w.enough(); w.printed++ {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case u := <-updates:
			w.printUpdate(u)
		}
		if err := w.flush(); err != nil {
			return err
		}
	}
	return nil
}

type nodeJSON struct {
	ID   string `json:"id"`
	Addr string `json:"addr"`
}

type updateJSON struct {
	Event   client.UpdateKind `json:"event"`
	View    uint64            `json:"view"`
	Node    nodeJSON          `json:"node,omitzero"`
	Reason  client.Reason     `json:"reason,omitempty"`
	Members []nodeJSON        `json:"members,omitempty"`
}

func (p printer) printUpdate(u client.Update) {
	update := updateJSON{Event: u.Kind, View: u.View, Node: nodeJSON(u.Node), Reason: u.Reason}
	var addrs []string
	for _, n := range u.Members {
		update.Members, addrs = append(update.Members, nodeJSON(n)), append(addrs, n.Addr)
	}
	line := strings.TrimSpace(fmt.Sprintf("view %d %s %s", u.View, u.Kind, u.Node.Addr))
	if u.Reason != "" {
		line += fmt.Sprintf(" (%s)", u.Reason)
	}
	if addrs != nil {
		line += ", members " + strings.Join(addrs, " ")
	}
	p.result(update, "%s", line)
}
