package rig

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// patience is generous, because a wait that succeeds ends at once.
const patience = 90 * time.Second

// Root returns the checkout's folder.
func Root() string {
	root, _ := filepath.Abs(filepath.Join("..", "..")) // each suite runs in a folder of test
	return root
}

var built sync.Map

// Binary builds a main package into .tools, once for each test process.
func Binary(t testing.TB, name, pkg string, flags ...string) string {
	t.Helper()
	return binaryFrom(t, Root(), name, pkg, flags...)
}

func binaryFrom(t testing.TB, folder, name, pkg string, flags ...string) string {
	t.Helper()
	path := filepath.Join(Root(), ".tools", name)
	build, _ := built.LoadOrStore(name, sync.OnceValue(func() error {
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		// Test packages run side by side, and each asks for the same binaries.
		lock, err := os.Create(path + ".lock")
		if err != nil {
			return err
		}
		defer func() { _ = lock.Close() }()
		if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
			return err
		}
		command := exec.Command("go", append(append([]string{"build", "-o", path}, flags...), pkg)...)
		command.Dir, command.Env = folder, os.Environ()
		if strings.Contains(name, "race") {
			command.Env = append(command.Env, "CGO_ENABLED=1")
		}
		if out, err := command.CombinedOutput(); err != nil {
			return fmt.Errorf("building %s: %w\n%s", pkg, err, out)
		}
		return nil
	}))
	Must(t, build.(func() error)())
	return path
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until check returns nil.
func Eventually(t testing.TB, what string, check func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			t.Fatalf("waiting for %s: %v", what, err)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

var givenOut sync.Map

// FreeAddress returns a loopback address that nothing listens on. Its port is
// below those that the kernel hands out, so it is still free at a restart.
func FreeAddress(t testing.TB) string {
	t.Helper()
	for range 1000 {
		address := fmt.Sprintf("127.0.0.1:%d", 10_000+rand.IntN(22_000))
		if _, taken := givenOut.LoadOrStore(address, true); taken {
			continue
		}
		if listener, err := net.Listen("tcp", address); err == nil {
			Must(t, listener.Close())
			return address
		}
	}
	t.Fatal("no free port")
	return ""
}

// Buffer collects output while it is being read.
type Buffer struct {
	mu   sync.Mutex
	data bytes.Buffer
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.Write(p)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.data.String()
}

// Process is a child process that ends with the test.
type Process struct {
	Stdout, Stderr Buffer
	// Address is where it serves HTTP, if it does.
	Address string

	t       testing.TB
	command *exec.Cmd
	done    chan struct{}
}

var crash = regexp.MustCompile(`(?m)DATA RACE|^panic:|^fatal error:`)

// Start starts a command. If the test fails, the end of its output is shown.
func Start(t testing.TB, command *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, command: command, done: make(chan struct{})}
	command.Stdout, command.Stderr = &p.Stdout, &p.Stderr
	Must(t, command.Start())
	go func() {
		defer close(p.done)
		_ = command.Wait()
	}()
	t.Cleanup(func() {
		running := !p.Exited()
		p.Kill()
		output := p.Stderr.String()
		if crash.MatchString(output) {
			t.Errorf("%v:\n%s", command.Args, output)
		} else if t.Failed() && running && output != "" {
			t.Logf("%s %s:\n%s", filepath.Base(command.Path), command.Args[1], output[max(0, len(output)-3000):])
		}
	})
	return p
}

// PID returns the process's ID.
func (p *Process) PID() int { return p.command.Process.Pid }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal syscall.Signal) { _ = p.command.Process.Signal(signal) }

// Kill is kill -9, and waits for the end.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.done
}

// Stop is SIGTERM, and returns the exit status.
func (p *Process) Stop() int {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Wait returns the exit status.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(10 * patience):
		p.t.Fatalf("%v did not end", p.command.Args)
	}
	return p.command.ProcessState.ExitCode()
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// AwaitLog waits until the process has written some text to stderr.
func (p *Process) AwaitLog(text string) {
	p.t.Helper()
	Eventually(p.t, "the output "+text, func() error {
		exited := p.Exited()
		if strings.Contains(p.Stderr.String(), text) {
			return nil
		} else if exited {
			p.t.Fatalf("%v ended without %q:\n%s", p.command.Args, text, p.Stderr.String())
		}
		return errors.New(p.Stderr.String())
	})
}

// Get fetches a path from the process. The status is 0 if it does not answer.
func (p *Process) Get(path string) (status int, body string) {
	response, err := (&http.Client{Timeout: 2 * time.Second}).Get("http://" + p.Address + path)
	if err != nil {
		return 0, err.Error()
	}
	defer func() { _ = response.Body.Close() }()
	data, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(data)
}

// AwaitHTTP waits until a path answers with a status and with some text.
func (p *Process) AwaitHTTP(path string, status int, text string) {
	p.t.Helper()
	Eventually(p.t, fmt.Sprintf("%s to give %d and %q", path, status, text), func() error {
		if p.Exited() {
			p.t.Fatalf("%v has ended:\n%s", p.command.Args, p.Stderr.String())
		}
		if got, body := p.Get(path); got != status || !strings.Contains(body, text) {
			return fmt.Errorf("got %d: %.3000s", got, body[max(0, strings.Index(body, "relsync_")):])
		}
		return nil
	})
}

// AwaitReady waits for /readyz.
func (p *Process) AwaitReady() *Process {
	p.t.Helper()
	p.AwaitHTTP("/readyz", http.StatusOK, "ok")
	return p
}
