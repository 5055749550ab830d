package cli

import (
	"github.com/spf13/cobra"

	"github.com/relsync/relsync/spicedb"
	"github.com/relsync/relsync/translator"
)

func (a *app) canCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "can SUBJECT ACTION RESOURCE",
		Short:   "Print allowed or denied",
		Example: "  relsync can idntusr-ada loadbalancer_get loadbal-web",
		Args:    cobra.ExactArgs(3),
		RunE: func(command *cobra.Command, args []string) error {
			p, err := a.loadPolicy()
			if err != nil {
				return err
			}
			subject, err := p.Resolve(args[0])
			if err != nil {
				return err
			}
			resource, err := p.Resolve(args[2])
			if err != nil {
				return err
			}
			client, err := a.connectSpiceDB()
			if err != nil {
				return err
			}
			allowed, err := client.Check(command.Context(), spicedb.Query{
				Subject: translator.Object{Type: subject.Name, ID: args[0]}, Permission: args[1], Resource: translator.Object{Type: resource.Name, ID: args[2]},
			})
			if err != nil {
				return err
			}
			a.print("%s", map[bool]string{true: "allowed", false: "denied"}[allowed])
			return negativeIf(!allowed)
		},
	}
}
