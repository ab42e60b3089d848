package supervisor

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const timeout = time.Minute

// misbehaviours each start something that is hard to end, and print "up" once it is.
// All of it keeps the standard output open, which is how a test knows that it lives.
var misbehaviours = map[string]string{
	"a grandchild":               `sh -c 'sleep 90 & echo up; wait' &`,
	"a daemon":                   `(env -i setsid sh -c '(echo up; exec sleep 90) &' &)`,
	"a daemon deaf to SIGTERM":   `setsid sh -c 'trap "" TERM HUP INT; echo up; sleep 90' &`,
	"a stopped process":          `setsid sh -c 'sleep 90 & kill -STOP $!; echo up; wait' &`,
	"one that forks at SIGTERM":  `setsid sh -c 'trap "setsid sleep 90 & exit" TERM; echo up; sleep 90 & wait' &`,
	"one that keeps forking":     `setsid sh -c 'echo up; hop() { [ $1 -gt 0 ] && { sleep 0.05; hop $(($1 - 1)) & } }; hop 900' &`,
	"a name that fools a parser": `ln -s "$(command -v sleep)" "$DIR/a) S 1 1"; setsid "$DIR/a) S 1 1" 90 & echo up`,
}

// TestMain lets the test binary stand in for tsctl, running the script in $SCRIPT.
func TestMain(m *testing.M) {
	script := os.Getenv("SCRIPT")
	if script == "" {
		os.Exit(m.Run())
	}
	cmd := shell(script, os.Stdout)
	cmd.Deadline = func() time.Time { return time.Now().Add(2 * time.Second) }
	if _, err := new(Pool).Run(context.Background(), cmd); err != nil {
		os.Exit(1)
	}
}

func shell(script string, stdout *os.File) Command {
	return Command{
		Path: "/bin/sh", Args: []string{"sh", "-c", script}, Env: os.Environ(),
		Stdin: os.Stdin, Stdout: stdout, Stderr: stdout,
		Grace: 50 * time.Millisecond, Deadline: func() time.Time { return time.Now().Add(timeout) },
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A tether is a pipe whose end of file comes when all that hold it are gone.
type tether struct {
	t    *testing.T
	r, w *os.File
}

func newTether(t *testing.T) tether {
	r, w, err := os.Pipe()
	check(t, err)
	check(t, r.SetReadDeadline(time.Now().Add(timeout)))
	t.Cleanup(func() {
		r.Close()
		w.Close()
	})
	return tether{t, r, w}
}

func (p tether) awaitLine() string {
	line, _ := bufio.NewReader(p.r).ReadString('\n') // an empty line fails the test later
	return strings.TrimSpace(line)
}

// requireLoose fails unless nobody else has the pipe at this very moment.
func (p tether) requireLoose() {
	p.t.Helper()
	p.w.Close()
	// A child that another test has forked holds every file until its exec.
	syscall.ForkLock.Lock()
	defer syscall.ForkLock.Unlock()
	poll := []unix.PollFd{{Fd: int32(p.r.Fd())}}
	for range 2 { // a signal may interrupt one call
		_, _ = unix.Poll(poll, 200)
	}
	if poll[0].Revents&unix.POLLHUP == 0 {
		p.t.Error("something that the command started is still running")
	}
}

func eachMisbehaviour(t *testing.T, test func(t *testing.T, script string)) {
	if _, err := exec.LookPath("setsid"); err != nil {
		t.Skip("this needs setsid, from util-linux")
	}
	t.Parallel()
	for name, script := range misbehaviours {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, "DIR='"+t.TempDir()+"'\n"+script+"\n")
		})
	}
}

func TestWhatACommandLeavesBehindEndsBeforeRunReturns(t *testing.T) {
	eachMisbehaviour(t, func(t *testing.T, script string) {
		var pool Pool
		defer pool.Close()
		out, in := newTether(t), newTether(t)
		go func() {
			out.awaitLine()
			in.w.Close()
		}()
		cmd := shell(script+"read go; exit 7", out.w)
		cmd.Stdin = in.r
		exit, err := pool.Run(t.Context(), cmd)
		if err != nil || exit != (Exit{Code: 7, Leftovers: true}) {
			t.Errorf("got %#v, %v", exit, err)
		}
		out.requireLoose()
	})
}

func TestStoppingACommandEndsAllThatItStarted(t *testing.T) {
	eachMisbehaviour(t, func(t *testing.T, script string) {
		var pool Pool
		defer pool.Close()
		out := newTether(t)
		ctx, stop := context.WithCancel(t.Context())
		go func() {
			out.awaitLine()
			stop()
		}()
		exit, err := pool.Run(ctx, shell(script+"sleep 90", out.w))
		if err != nil || !exit.Stopped {
			t.Errorf("got %#v, %v", exit, err)
		}
		out.requireLoose()
	})
}

func TestACommandEndsWhenItsWorkersGroupIsKilledOrStopped(t *testing.T) {
	for _, sig := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		t.Run(sig.String(), func(t *testing.T) {
			eachMisbehaviour(t, func(t *testing.T, script string) {
				// The worker would hold a pipe that it passed on, so the script opens its own.
				fifo := t.TempDir() + "/tether"
				check(t, unix.Mkfifo(fifo, 0o600))
				worker := exec.Command(os.Args[0])
				worker.Env = append(os.Environ(), "SCRIPT=exec >'"+fifo+"'\n"+script+"sleep 90")
				worker.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
				check(t, worker.Start())
				defer worker.Wait()         //nolint:errcheck // it is killed
				defer worker.Process.Kill() //nolint:errcheck // it may be dead
				r, err := os.Open(fifo)
				check(t, err)
				defer r.Close()
				check(t, r.SetReadDeadline(time.Now().Add(timeout)))
				tether{r: r}.awaitLine()
				check(t, syscall.Kill(-worker.Process.Pid, sig))
				_, err = io.ReadAll(r)
				check(t, err)
			})
		})
	}
}

func TestACommandThatKillsItsSupervisorStillEndsWithAllThatItStarted(t *testing.T) {
	// This is not parallel, since the orphans are told from other children by not being supervisors.
	var pool Pool
	defer pool.Close()
	out := newTether(t)
	_, err := pool.Run(t.Context(), shell(misbehaviours["a daemon"]+"\nsleep 90 & kill -KILL $PPID; sleep 90", out.w))
	if !errors.Is(err, ErrKilled) {
		t.Errorf("got %v", err)
	}
	out.requireLoose()
}

func TestACommandThatStopsItsSupervisorIsStillSeenToEnd(t *testing.T) {
	t.Parallel()
	var pool Pool
	defer pool.Close()
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	exit, err := pool.Run(ctx, shell("kill -STOP $PPID; exit 7", newTether(t).w))
	if err != nil || exit != (Exit{Code: 7}) || ctx.Err() != nil {
		t.Errorf("got %#v, %v, %v", exit, err, ctx.Err())
	}
}

func TestACommandThatStopsItsSupervisorAndKillsItsWorkerEnds(t *testing.T) {
	t.Parallel()
	out := newTether(t)
	worker := exec.Command("sh", "-c", `WORKER=$$ exec "$0"`, os.Args[0])
	// The last kill is for a supervisor that would otherwise stay stopped.
	worker.Env = append(os.Environ(), "SCRIPT=kill -STOP $PPID; kill -KILL $WORKER; sleep 90; kill -CONT $PPID")
	worker.Stdout = out.w
	if err := worker.Run(); err == nil {
		t.Fatal("the worker was not killed")
	}
	out.w.Close()
	_, err := io.ReadAll(out.r)
	check(t, err)
}

func TestOneSupervisorRunsCommandsWhateverTheLastOneDid(t *testing.T) {
	t.Parallel()
	signalled := make(chan bool, 1)
	pool := Pool{OnSignal: func() { signalled <- true }}
	defer pool.Close()
	out := newTether(t)
	const countFiles = "exit $(ls /proc/self/fd | wc -l)" // a supervisor must pass on none of its own
	var parents []string
	for script, want := range map[string]string{
		"kill -KILL 0":                        "signal: killed",
		"(read key </dev/tty) 2>&- || exit 9": "exit status 9",
		"kill -TERM $PPID":                    "exit status 0",
		countFiles:                            exec.Command("sh", "-c", countFiles).Run().Error(),
	} {
		exit, err := pool.Run(t.Context(), shell("echo $PPID; "+script, out.w))
		if err != nil || exit.String() != want {
			t.Errorf("%s: got %v, %v; want %s", script, exit, err, want)
		}
		parents = append(parents, out.awaitLine())
	}
	_, err := pool.Run(t.Context(), Command{Path: "/", Stdin: out.r, Stdout: out.w, Stderr: out.w, Deadline: time.Now})
	if !errors.Is(err, os.ErrPermission) || len(slices.Compact(parents)) != 1 {
		t.Errorf("to run a directory gave %v, and the parents were %q", err, parents)
	}
	select {
	case <-signalled:
	case <-time.After(timeout):
		t.Error("the signal to the supervisor was not passed on")
	}
}
