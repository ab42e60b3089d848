//go:build release && linux

package packaging

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestTheComposeFileRunsAClusterThroughARollingRestart(t *testing.T) {
	needs(t, "crane", "docker-compose", "ip", "nsenter")
	img, inside := inOwnNetwork(t)
	if !inside {
		return
	}
	services := decode[struct {
		Services map[string]struct {
			Command     []string
			Environment map[string]string
			Grace       string `json:"stop_grace_period"`
			Healthcheck struct{ Test []string }
			Volumes     []struct{ Target string }
			Ports       []struct {
				HostIP string `json:"host_ip"`
			}
		}
	}](t, shell(t, ".", "docker-compose -f compose.yaml config --format json")).Services

	s := newSandbox(t, img)
	for _, name := range slices.Sorted(maps.Keys(services)) {
		service := services[name]
		var env []string
		for key, value := range service.Environment {
			env = append(env, key+"="+value)
		}
		s.create(name, service.Command, env)
		equal(t, "where a node without credentials is published", service.Ports[0].HostIP, "127.0.0.1")
		if !slices.Contains(img.Config.Env, "TSD_DATA_DIR="+service.Volumes[0].Target) {
			t.Errorf("the data of %s is not on its volume", name)
		}
	}
	first := services[s.containers[0].name]
	grace, err := time.ParseDuration(first.Grace)
	check(t, err)
	equal(t, "the health check", strings.Join(first.Healthcheck.Test[:2], " "), "CMD tsctl")
	s.rollingRestart(grace, func(c *container) error {
		if err := probe("http://" + c.ip + ":7654/readyz"); err != nil {
			return err
		}
		_, err := s.tsctl(c, append(first.Healthcheck.Test[2:], "--server", c.ip)...)
		return err
	})
}

// probe checks no certificate, as a kubelet does not.
func probe(url string) error {
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	reply, err := client.Do(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if reply.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s: %s", url, reply.Status, body)
	}
	return err
}
