//go:build faults

package simulation

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"
	"unsafe"

	"github.com/relsync/relsync/test/rig"
)

// listing is what some commands have told the operator.
type listing struct {
	// widens has a line for each tuple that widens access: a plus for a grant, and a minus for a lifted ban.
	widens []string
	text   string
}

var widenedLine = regexp.MustCompile(`(?m)^  ([+-] \w+:.*)$`)

// add reads both the list that a command prints beside its question, and the longer one in its JSON.
func (l *listing) add(output rig.Output) {
	l.text += output.Stdout + output.Stderr
	for _, match := range widenedLine.FindAllStringSubmatch(output.Stderr, -1) {
		l.widens = append(l.widens, match[1])
	}
	for decoder := json.NewDecoder(strings.NewReader(output.Stdout)); ; {
		token, err := decoder.Token()
		if err != nil {
			return
		}
		var lines []string
		if token == "widens" && decoder.Decode(&lines) == nil {
			l.widens = append(l.widens, lines...)
		}
	}
}

func (l *listing) names(permission string) bool {
	return regexp.MustCompile(`\b` + permission + `\b`).MatchString(l.text)
}

// guarded runs commands, and fails if they widen access without listing it. The log must be applied.
func (w *world) guarded(commands func(*listing)) {
	before := w.observe()
	var listed listing
	commands(&listed)
	w.awaitApplied()
	if err := w.oracle.checkListed(before, w.observe(), listed); err != nil {
		w.T.Fatalf("%v\nThe commands printed:\n%.1500s", err, listed.text)
	}
}

// operate runs one command under the guard.
func (w *world) operate(args ...string) {
	w.guarded(func(listed *listing) { listed.add(w.runAmongEvents([]int{0}, args...)) })
}

// runAmongEvents runs a command while the service revokes. It grants nothing meanwhile, so any
// access that widens is the command's doing.
func (w *world) runAmongEvents(exits []int, args ...string) rig.Output {
	process := rig.Start(w.T, w.Command(append(args, "--json")...))
	if oneIn(w.random, 2) {
		time.Sleep(time.Duration(w.random.IntN(200)) * time.Millisecond) // spreads the event over the command's steps
		w.publish(w.service.revoke())
	}
	if exit := process.Wait(); !slices.Contains(exits, exit) {
		w.T.Fatalf("relsync %s exits with %d:\n%.3000s%.3000s", strings.Join(args, " "), exit, process.Stdout.String(), process.Stderr.String())
	}
	return process.Output()
}

// startAtPrompt runs a command on a terminal, until it asks or ends. Confirm then answers yes.
func (w *world) startAtPrompt(args ...string) (process *rig.Process, confirm func()) {
	keyboard, terminal := w.openTerminal()
	command := w.Command(args...)
	command.Stdin = terminal
	process = rig.Start(w.T, command)
	rig.Eventually(w.T, "the prompt", func() error {
		if process.Exited() || strings.Contains(process.Stderr.String(), "[y/N]") {
			return nil
		}
		return fmt.Errorf("it has printed %q", process.Stderr.String())
	})
	return process, func() {
		_, err := io.WriteString(keyboard, "y\n")
		rig.Must(w.T, err)
	}
}

// openTerminal returns both ends of a pseudo-terminal. It works only on Linux.
func (w *world) openTerminal() (keyboard, terminal *os.File) {
	const unlock, getNumber = 0x40045431, 0x80045430 // TIOCSPTLCK and TIOCGPTN
	open := func(path string) *os.File {
		file, err := os.OpenFile(path, os.O_RDWR|syscall.O_NOCTTY, 0)
		rig.Must(w.T, err)
		w.T.Cleanup(func() { _ = file.Close() })
		return file
	}
	keyboard = open("/dev/ptmx")
	var number uint32
	for _, request := range []uintptr{unlock, getNumber} {
		if _, _, errno := syscall.Syscall(syscall.SYS_IOCTL, keyboard.Fd(), request, uintptr(unsafe.Pointer(&number))); errno != 0 {
			w.T.Fatalf("opening a terminal: %v", errno)
		}
	}
	return keyboard, open(fmt.Sprint("/dev/pts/", number))
}
