package cli

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/stores/policylog"
)

func (a *app) eachPolicy(ctx context.Context, each func(*policylog.Version)) error {
	d, err := a.look(ctx)
	if err != nil {
		return err
	}
	return d.Policies.EachKnown(ctx, each)
}

func (a *app) policyHistoryCommand() *cobra.Command {
	return a.reporting(&cobra.Command{
		Use: "history", Short: "List the versions of the policy, oldest first", Example: "  relsync policy history --json", Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			refs, rows := []policylog.Ref{}, [][]string{{"SEQUENCE", "TIME", "DIGEST", "FILES", "BY"}}
			err := a.eachPolicy(command.Context(), func(v *policylog.Version) {
				refs, rows = append(refs, v.Ref), append(rows, []string{fmt.Sprint(v.Sequence), v.Time.Format(time.RFC3339), v.Digest, fmt.Sprint(len(v.Files)), v.By})
			})
			if err == nil {
				a.report(refs, func() { a.table(rows) })
			}
			return err
		},
	})
}

func (a *app) policyShowCommand() *cobra.Command {
	return a.reporting(&cobra.Command{
		Use: "show [SEQUENCE]", Short: "Print the files of the log's policy, or of an earlier version", Example: "  relsync policy show\n  relsync policy show 1 --json", Args: cobra.MaximumNArgs(1),
		ValidArgsFunction: a.completing(func(ctx context.Context, _ []string) (offers []string) {
			_ = a.eachPolicy(ctx, func(v *policylog.Version) { offers = append(offers, fmt.Sprintf("%d\t%s", v.Sequence, v.Digest)) })
			return offers
		}),
		RunE: func(command *cobra.Command, args []string) error {
			v, err := a.findPolicy(command.Context(), args)
			if err != nil {
				return err
			}
			type file struct {
				Name string `json:"name"`
				Text string `json:"text"`
			}
			shown := struct {
				policylog.Ref
				Files []file `json:"files"`
			}{Ref: v.Ref}
			for _, f := range v.Files {
				shown.Files = append(shown.Files, file{f.Name, string(f.Data)})
			}
			a.report(shown, func() {
				for _, f := range shown.Files {
					a.print("--- # %s", f.Name)
					a.printSource(f.Text)
				}
			})
			return nil
		},
	})
}

func (a *app) findPolicy(ctx context.Context, args []string) (found *policylog.Version, err error) {
	if len(args) == 0 {
		_, found, err = a.newestPolicy(ctx)
		return found, err
	}
	sequence, err := strconv.ParseUint(args[0], 10, 64)
	if err != nil {
		return nil, usageError("%s is not a log sequence", text.Quote(args[0]))
	}
	err = a.eachPolicy(ctx, func(v *policylog.Version) {
		if v.Sequence == sequence {
			found = v
		}
	})
	if err == nil && found == nil {
		err = fmt.Errorf("the log has no policy at sequence %d; see relsync policy history", sequence)
	}
	return found, err
}

// printSource is print for a file's text. A tab steers nothing, and the text should be fit to save again.
func (a *app) printSource(source string) {
	for line := range strings.Lines(source) {
		parts := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		for i := range parts {
			parts[i] = text.Printable(parts[i])
		}
		_, _ = fmt.Fprintln(a.stdout, strings.Join(parts, "\t"))
	}
}
