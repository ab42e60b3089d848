//go:build release && linux

package packaging

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

// tryRollout runs Kubernetes's own controller on manifests that have been applied. The
// test plays the kubelets: it says which pods are ready, and since when.
func tryRollout(t *testing.T, run func(script string) string) {
	startDaemon(t, t.TempDir(), `kube-controller-manager --controllers statefulset,serviceaccount --use-service-account-credentials
		--leader-elect=false --secure-port 0 --kubeconfig `+run(`echo "$KUBECONFIG"`))
	setReady := func(pod int, ready string, since time.Duration) {
		run(fmt.Sprintf(`kubectl -n tsd patch pod tsd-%d --subresource status --patch '{"status": {"phase": "Running", "conditions":
			[{"type": "Ready", "status": "%s", "lastTransitionTime": "%s"}]}}'`, pod, ready, time.Now().Add(-since).UTC().Format(time.RFC3339)))
	}
	images := func() string {
		return run(`kubectl -n tsd get pods -o jsonpath='{.items[*].spec.containers[0].image}'`)
	}
	awaitImages := func(want ...string) {
		t.Helper()
		eventually(t, fmt.Sprint("the pods have ", want), func() error {
			if got := images(); got != strings.Join(want, " ") {
				return fmt.Errorf("they have %s", got)
			}
			return nil
		})
	}
	const first = "registry.example.com/tsd:latest"
	awaitImages(first, first, first) // all start, though none is ready

	setReady(0, "False", time.Hour)
	setReady(1, "True", time.Hour)
	setReady(2, "True", time.Hour)
	run(`kubectl -n tsd wait statefulset tsd --for jsonpath='{.status.availableReplicas}'=2
		kubectl -n tsd set image statefulset tsd tsd=second`)
	eventually(t, "the controller tries to delete a pod", func() error {
		if !strings.Contains(run(`kubectl -n tsd get events`), "delete Pod tsd-2") {
			return fmt.Errorf("the pods have %s", images())
		}
		return nil
	})
	if got := images(); got != first+" "+first+" "+first {
		t.Fatalf("while tsd-0 is not ready, the pods came to have %s", got)
	}

	setReady(0, "True", time.Hour)
	awaitImages(first, first, "second")
	setReady(2, "True", time.Hour)
	awaitImages(first, "second", "second")
	setReady(0, "False", 0) // it is no loss to take this one down
	setReady(1, "True", time.Hour)
	awaitImages("second", "second", "second")
}
