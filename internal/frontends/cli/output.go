package cli

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"

	"golang.org/x/term"

	"github.com/relsync/relsync/internal/core/text"
)

// say writes to stderr. Like print, it escapes whatever could steer a terminal.
func (a *app) say(format string, args ...any) {
	_ = a.stdout.Flush()
	_, _ = fmt.Fprintln(a.stderr, printable(format, args))
}

func (a *app) print(format string, args ...any) {
	_, _ = fmt.Fprintln(a.stdout, printable(format, args))
}

// report prints a value as JSON with --json, and otherwise calls plain.
func (a *app) report(value any, plain func()) {
	if !a.json {
		plain()
		return
	}
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	_ = encoder.Encode(value)
	_, _ = a.stdout.WriteString(text.PrintableJSON(out.String()))
}

// list prints one item on a line, or a JSON array.
func (a *app) list(items []string) {
	a.report(append([]string{}, items...), func() {
		for _, item := range items {
			a.print("%s", item)
		}
	})
}

// confirm asks before a destructive act, and fails rather than hang without a terminal.
func (a *app) confirm(ctx context.Context, question string) error {
	if a.yes {
		return nil
	}
	if file, ok := a.stdin.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		return errors.New("nothing was changed: there is no terminal to ask on, so pass --yes")
	}
	_ = a.stdout.Flush()
	_, _ = fmt.Fprintf(a.stderr, "%s [y/N] ", question)
	answers := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(a.stdin).ReadString('\n')
		answers <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-ctx.Done():
	}
	return errors.New("nothing was changed")
}

func (a *app) table(rows [][]string) {
	table := tabwriter.NewWriter(a.stdout, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i := range row {
			row[i] = text.Printable(row[i])
		}
		_, _ = fmt.Fprintln(table, strings.TrimRight(strings.Join(row, "\t"), "\t"))
	}
	_ = table.Flush()
}

// printable lets only the format, and an error that lists several, start a new line.
func printable(format string, args []any) string {
	for i, arg := range args {
		switch arg := arg.(type) {
		case error:
		case string:
			args[i] = text.Printable(arg)
		case fmt.Stringer:
			args[i] = text.Printable(arg.String())
		}
	}
	return text.PrintableLines(fmt.Sprintf(format, args...))
}
