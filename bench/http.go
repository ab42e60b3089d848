package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"tuplespace.example/tsd/internal/loadgen"
)

// overHTTP compares pairs through HTTP, each call with an Idempotency-Key, with the
// Go client's. Both have a connection for each caller.
func overHTTP(ctx context.Context, l *lab) error {
	return l.inEachMode(ctx, []string{"primary", "any"}, func(sync string, c tsd) error {
		primary, err := c.primary(ctx)
		if err != nil {
			return err
		}
		cfg := l.config(loadgen.Pairs, callers, callers)
		row := func(name, where string, nodes group) pairing {
			f := figure{Row: sync + "/" + name, About: count(callers) + " connections " + where, Unit: "pairs/s", Target: ratioAtLeast(0.7)}
			return pairing{f, c.side("HTTP "+where, cfg, dialHTTP(nodes))}
		}
		return l.against(ctx, c.side("Go", cfg, c.dial), row("primary", "to the primary", group{primary}), row("any", "to all nodes", c.group))
	})
}

// httpDriver is one caller with a kept connection, through Go's standard client.
type httpDriver struct {
	queueOnly
	client    http.Client
	url       string
	keyPrefix string
	calls     int
}

// dialHTTP gives its drivers to the nodes in turn.
func dialHTTP(nodes group) dialer {
	dialled := 0
	return func(context.Context) (loadgen.Driver, error) {
		dialled++
		return &httpDriver{
			client:    http.Client{Transport: &http.Transport{DisableCompression: true}},
			url:       "http://" + nodes[dialled%len(nodes)].addr + "/v1/spaces/" + space,
			keyPrefix: rand.Text(),
		}, nil
	}
}

func (d *httpDriver) Close() error {
	d.client.CloseIdleConnections()
	return nil
}

func (d *httpDriver) post(ctx context.Context, verb string, body []byte) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, d.url+verb, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	d.calls++
	req.Header.Set("Idempotency-Key", d.keyPrefix+strconv.Itoa(d.calls))
	return send(&d.client, req)
}

func (d *httpDriver) Out(ctx context.Context, caller int, payload string) error {
	_, err := d.post(ctx, "/out", fmt.Appendf(nil, `{"tuples":[["q",%d,"%s"]]}`, caller, payload))
	return err
}

func (d *httpDriver) In(ctx context.Context, caller int) (string, error) {
	body, err := d.post(ctx, "/in", fmt.Appendf(nil, `{"template":["q",%d,{"$type":"string"}]}`, caller))
	if err != nil {
		return "", err
	}
	var reply struct{ Matches [1]struct{ Tuple [3]any } }
	err = json.Unmarshal(body, &reply)
	payload, _ := reply.Matches[0].Tuple[2].(string) // The load loop checks it.
	return payload, err
}

// send returns the body of a reply of status 200.
func send(c *http.Client, req *http.Request) ([]byte, error) {
	resp, err := c.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s %s: %s: %.300q", req.Method, req.URL, resp.Status, body)
	}
	return body, err
}
