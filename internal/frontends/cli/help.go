package cli

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// settingsOf names the settings that a command's help shows. Every command takes all of them.
func settingsOf(command *cobra.Command) []string {
	const (
		servers = "config nats-url spicedb-endpoint spicedb-key spicedb-insecure "
		service = servers + "policy listen debug "
	)
	settings, special := map[string]string{
		"worker":          service + "source log-subject subject-prefix replicas log-max-bytes compact-keep",
		"server":          service + "oidc-issuer oidc-aud oidc-claim oidc-subject-type trusted-caller relationship-writer consistency prevent-escalation public-url",
		"console":         servers + "listen",
		"dev":             "policy listen nats-url spicedb-endpoint log-subject oidc-subject-type trusted-caller",
		"dev token":       "",
		"dev issuer":      "listen oidc-issuer",
		"policy apply":    servers + "policy",
		"policy validate": "policy oidc-claim",
		"policy test":     "policy",
		"policy list":     "policy",
		"policy rules":    "policy",
		"schema":          servers + "policy namespace",
		"translate":       "policy namespace",
		"publish":         servers + "subject-prefix",
		"init":            "",
		"ready":           "",
		"version":         "",
	}[strings.TrimPrefix(command.CommandPath(), "relsync ")]
	if !special && !command.HasSubCommands() && command.Runnable() && command.Parent().Name() != "completion" {
		settings = servers
	}
	if command.GroupID == asking {
		settings += "policy consistency"
	}
	return strings.Fields(settings)
}

// focusHelp keeps each command's help to the settings that concern it, and adds a page with all.
func focusHelp(root *cobra.Command) {
	root.AddCommand(&cobra.Command{
		Use: "settings", Short: "Every setting, which any command takes as a flag",
		Long: "Every setting, which any command takes as a flag. Each also has a key for --config and a variable; see docs/commands.md.\n\n" + root.PersistentFlags().FlagUsages(),
	})
	root.SetUsageTemplate(root.UsageTemplate() + "{{if .HasAvailableInheritedFlags}}\nFor TLS, credentials and the other settings, see 'relsync help settings'.\n{{end}}")
	help := root.HelpFunc()
	root.SetHelpFunc(func(command *cobra.Command, args []string) {
		shown := settingsOf(command)
		root.PersistentFlags().VisitAll(func(flag *pflag.Flag) { flag.Hidden = !slices.Contains(shown, flag.Name) })
		help(command, args)
	})
}
