//go:build release && linux

package packaging

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

// startAPIServer returns the variables with which kubectl reaches it. The test's
// network is its own, so the usual ports are free.
func startAPIServer(t *testing.T) (env []string) {
	dir := t.TempDir()
	env = []string{"KUBECONFIG=" + filepath.Join(dir, "config"), "HOME=" + dir}
	shell(t, dir, `
		tsctl credentials keys
		echo a-token-for-this-test,admin,1,system:masters >tokens.csv
		kubectl config set-cluster test --server https://127.0.0.1:6443 --certificate-authority "$PWD/keys/ca.pem"
		kubectl config set-credentials admin --token a-token-for-this-test
		kubectl config set-context test --cluster test --user admin
		kubectl config use-context test`, env...)
	for _, command := range []string{
		"etcd --data-dir etcd --unsafe-no-fsync --listen-client-urls http://127.0.0.1:2379 --advertise-client-urls http://127.0.0.1:2379",
		`kube-apiserver --etcd-servers http://127.0.0.1:2379 --bind-address 127.0.0.1 --advertise-address 127.0.0.1
			--endpoint-reconciler-type none --service-cluster-ip-range 10.96.0.0/24 --token-auth-file tokens.csv
			--tls-cert-file keys/cert.pem --tls-private-key-file keys/key.pem --service-account-issuer https://127.0.0.1
			--service-account-key-file keys/cert.pem --service-account-signing-key-file keys/key.pem`,
	} {
		startDaemon(t, dir, command)
	}
	eventually(t, "the API server is ready", func() error {
		cmd := exec.CommandContext(t.Context(), "kubectl", "get", "--raw", "/readyz")
		cmd.Env = env
		return cmd.Run()
	})
	return env
}

// startDaemon runs a command until the test ends.
func startDaemon(t *testing.T, dir, command string) {
	words := strings.Fields(command)
	var log strings.Builder
	cmd := exec.CommandContext(t.Context(), words[0], words[1:]...)
	cmd.Dir = dir
	cmd.Stderr = &log
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Wait() // the test's end has killed it
		if t.Failed() {
			t.Logf("%s: …%s", words[0], log.String()[max(0, log.Len()-1000):])
		}
	})
}

// statefulSet is the part of one that a kubelet would act on.
type statefulSet struct {
	Metadata struct{ Name, Namespace string }
	Spec     struct {
		ServiceName string
		Replicas    int
		Template    struct{ Spec podSpec }
	}
}

type podSpec struct {
	TerminationGracePeriodSeconds int
	SecurityContext               struct{ RunAsUser, RunAsGroup, FSGroup int }
	Containers                    []containerSpec
	Volumes                       []struct {
		Name   string
		Secret struct {
			SecretName  string
			DefaultMode os.FileMode
		}
	}
}

type containerSpec struct {
	Args []string
	Env  []struct {
		Name, Value string
		ValueFrom   struct{ FieldRef struct{ FieldPath string } }
	}
	Ports []struct {
		Name          string
		ContainerPort int
	}
	VolumeMounts                  []struct{ Name, MountPath string }
	LivenessProbe, ReadinessProbe struct{ HTTPGet httpGet }
}

type httpGet struct{ Scheme, Path, Port string }

func (c containerSpec) url(ip string, get httpGet) string {
	for _, port := range c.Ports {
		if port.Name == get.Port {
			return fmt.Sprintf("%s://%s:%d%s", strings.ToLower(get.Scheme), ip, port.ContainerPort, get.Path)
		}
	}
	return "no port is named " + get.Port
}

// expand returns a pod's arguments and variables, with its own names filled in.
func (c containerSpec) expand(pod, namespace string) (args, env []string) {
	fields := map[string]string{"metadata.name": pod, "metadata.namespace": namespace}
	var references []string
	for _, v := range c.Env {
		value := v.Value + fields[v.ValueFrom.FieldRef.FieldPath]
		env, references = append(env, v.Name+"="+value), append(references, "$("+v.Name+")", value)
	}
	for _, arg := range c.Args {
		args = append(args, strings.NewReplacer(references...).Replace(arg))
	}
	return args, env
}

// mountSecrets gives the files the mode and the group that a kubelet would.
func (p podSpec) mountSecrets(t *testing.T, root string, secret func(name string) map[string][]byte) {
	for _, volume := range p.Volumes {
		for _, mount := range p.Containers[0].VolumeMounts {
			if mount.Name != volume.Name {
				continue
			}
			dir := filepath.Join(root, mount.MountPath)
			check(t, os.MkdirAll(dir, 0o755))
			for name, data := range secret(volume.Secret.SecretName) {
				check(t, os.WriteFile(filepath.Join(dir, name), data, volume.Secret.DefaultMode))
				check(t, os.Chown(filepath.Join(dir, name), 0, p.SecurityContext.FSGroup))
			}
		}
	}
}

// applyAsTheManualSays runs its commands, and returns a way to run more.
func applyAsTheManualSays(t *testing.T) (run func(script string) string) {
	env, dir := startAPIServer(t), t.TempDir()
	run = func(script string) string {
		t.Helper()
		return shell(t, dir, script, env...)
	}
	manual, err := os.ReadFile("../docs/containers.md")
	check(t, err)
	shell(t, ".", `mkdir "$dir/packaging"; cp -R kubernetes "$dir/packaging"`, "dir="+dir)
	run(string(regexp.MustCompile("(?s)```sh\n(.*?)```").FindSubmatch(manual)[1]))
	return run
}

func TestTheKubernetesManifestsAreAcceptedAndRunAClusterThroughARollingRestart(t *testing.T) {
	needs(t, "crane", "kubectl", "kube-apiserver", "kube-controller-manager", "etcd", "ip", "nsenter")
	img, inside := inOwnNetwork(t)
	if !inside {
		return
	}
	t.Setenv("PATH", filepath.Join(img.root, "usr/local/bin")+":"+os.Getenv("PATH"))
	run := applyAsTheManualSays(t)

	// Each check is shown to refuse a change that it should.
	run(`
		kubectl label namespace tsd pod-security.kubernetes.io/warn=restricted
		kubectl kustomize packaging/kubernetes >all.yaml
		try() { sed "$1" all.yaml | kubectl replace --dry-run=server --validate=strict --warnings-as-errors -f - 2>&1; }
		try ''
		(try s/minReadySeconds/minReadySecond/ || true) | grep 'unknown field'
		(try 's/runAsNonRoot: true/runAsNonRoot: false/' || true) | grep 'violate PodSecurity'`)
	equal(t, "what the selectors select", run(`kubectl -n tsd get statefulset,service,pdb -o jsonpath='{range .items[*]}{.spec.selector.matchLabels}{"\n"}{.spec.selector}{"\n"}{end}' |
		grep -v -e matchLabels -e '^$' | sort -u`), run(`kubectl -n tsd get statefulset tsd -o jsonpath='{.spec.template.metadata.labels}'`))

	set := decode[statefulSet](t, run("kubectl -n tsd get statefulset tsd -o json"))
	pod, namespace := set.Spec.Template.Spec, set.Metadata.Namespace
	spec := pod.Containers[0]
	equal(t, "the pods' user", fmt.Sprint(pod.SecurityContext.RunAsUser, ":", pod.SecurityContext.RunAsGroup), img.Config.User)
	equal(t, "the service that names the pods", run("kubectl -n tsd get service "+set.Spec.ServiceName+" -o jsonpath='{.spec.clusterIP} {.spec.publishNotReadyAddresses}'"), "None true")

	s := newSandbox(t, img)
	for i := range set.Spec.Replicas {
		name := fmt.Sprint(set.Metadata.Name, "-", i)
		args, env := spec.expand(name, namespace)
		c := s.create(name+"."+set.Spec.ServiceName+"."+namespace+".svc", args, env)
		pod.mountSecrets(t, c.root, func(name string) map[string][]byte {
			return decode[struct{ Data map[string][]byte }](t, run("kubectl -n tsd get secret "+name+" -o json")).Data
		})
	}
	s.rollingRestart(time.Duration(pod.TerminationGracePeriodSeconds)*time.Second, func(c *container) error {
		return errors.Join(probe(spec.url(c.ip, spec.LivenessProbe.HTTPGet)), probe(spec.url(c.ip, spec.ReadinessProbe.HTTPGet)))
	}, "--token-file", "/etc/tsd/admin.token")

	t.Run("a rollout waits for every pod", func(t *testing.T) { tryRollout(t, run) })
}
