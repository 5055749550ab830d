package cli

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/policy"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/triage"
)

// completing offers what list finds, each perhaps with a tab and a description. A shell must not hang, so a failure offers nothing.
func (a *app) completing(list func(ctx context.Context, args []string) []string) cobra.CompletionFunc {
	const patience, most = 3 * time.Second, 1000
	return func(command *cobra.Command, args []string, start string) (offers []string, _ cobra.ShellCompDirective) {
		ctx, cancel := context.WithTimeout(command.Context(), patience)
		defer cancel()
		_, _ = a.config.Resolve("")
		seen := map[string]bool{"": true}
		for _, offer := range list(ctx, args) {
			if value, about, _ := strings.Cut(offer, "\t"); strings.HasPrefix(value, start) && !seen[value] && value == text.Printable(value) && len(offers) < most {
				seen[value], offers = true, append(offers, strings.TrimSuffix(value+"\t"+text.Printable(text.Cut(about, 80)), "\t"))
			}
		}
		return offers, cobra.ShellCompDirectiveNoFileComp
	}
}

func (a *app) completeLetters(of func(*triage.Letter) string) cobra.CompletionFunc {
	return a.completing(func(ctx context.Context, _ []string) (offers []string) {
		_, letters, _ := a.selectLetters(ctx, &selection{all: true}, nil, true)
		for _, letter := range letters {
			offers = append(offers, of(letter))
		}
		return offers
	})
}

func (a *app) completePolicy(of func(t *policy.Type, args []string) []string) cobra.CompletionFunc {
	return a.completing(func(ctx context.Context, args []string) (offers []string) {
		if p, err := a.filesOrLog(ctx); err == nil {
			for _, t := range p.Types() {
				offers = append(offers, of(t, args)...)
			}
		}
		slices.Sort(offers)
		return offers
	})
}

// completeNames offers actions and types wherever a command's usage has them.
func (a *app) completeNames(command *cobra.Command) {
	if at := slices.Index(strings.Fields(command.Use)[1:], "ACTION"); at >= 0 {
		command.ValidArgsFunction = a.completePolicy(func(t *policy.Type, args []string) []string {
			return map[bool][]string{true: t.Actions()}[len(args) == at]
		})
	}
	if command.Flags().Lookup("type") != nil {
		_ = command.RegisterFlagCompletionFunc("type", a.completePolicy(func(t *policy.Type, _ []string) []string { return []string{t.Name} }))
	}
	if command.Flags().Lookup("actions") != nil {
		_ = command.RegisterFlagCompletionFunc("actions", a.completePolicy(func(t *policy.Type, _ []string) []string { return t.Actions() }))
	}
}
