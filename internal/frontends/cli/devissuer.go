package cli

import (
	"encoding/json"
	"errors"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/frontends/auth"
	"github.com/relsync/relsync/internal/frontends/serve"
)

const (
	devIssuerPath = "/dev-issuer"
	devIssuerKey  = "issuer.key"
)

func (a *app) devTokenCommand() *cobra.Command {
	var life time.Duration
	var claims []string
	command := &cobra.Command{
		Use:     "token SUBJECT",
		Short:   "Print a token for the API of the relsync dev in this folder",
		Example: "  curl --oauth2-bearer \"$(relsync dev token idntusr-ada)\" http://127.0.0.1:7602/api/v2/actions\n  relsync dev token idntusr-ada --claim domain=example.com --claim 'teams=[\"ops\"]'",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			if _, err := os.Stat(devPath(devIssuerKey)); err != nil || !strings.HasSuffix(a.config.OIDC.Issuer, devIssuerPath) {
				return errors.New("there is no dev issuer here: start relsync dev in this folder first")
			}
			extra := map[string]json.RawMessage{}
			for _, claim := range claims {
				name, value, found := strings.Cut(claim, "=")
				if !found {
					return usageError("--claim takes NAME=VALUE")
				}
				if extra[name] = json.RawMessage(value); !json.Valid(extra[name]) {
					extra[name], _ = json.Marshal(value)
				}
			}
			issuer, err := auth.NewIssuer(a.config.OIDC.Issuer, devPath(devIssuerKey))
			if err != nil {
				return err
			}
			token, err := issuer.Token(args[0], a.config.OIDC.Audience, life, extra)
			if err == nil {
				a.print("%s", token)
			}
			return err
		},
	}
	command.Flags().DurationVar(&life, "ttl", 24*time.Hour, "how long the token lasts")
	command.Flags().StringArrayVar(&claims, "claim", nil, "add a claim as `NAME=VALUE`, where the value is JSON or plain text; repeatable")
	return command
}

func (a *app) devIssuerCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "issuer",
		Short:   "Run only the token issuer, to try out a server that dev does not run",
		Long:    "Run only the token issuer. It publishes its public key; relsync dev token, in the same folder, signs.",
		Example: "  relsync dev issuer --listen 127.0.0.1:7604 --oidc-issuer http://127.0.0.1:7604" + devIssuerPath,
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if a.config.Listen == "" || !strings.HasSuffix(a.config.OIDC.Issuer, devIssuerPath) {
				return usageError("pass --listen, and an --oidc-issuer that ends in %s", devIssuerPath)
			}
			if err := makeDevFolder(); err != nil {
				return err
			}
			issuer, err := auth.NewIssuer(a.config.OIDC.Issuer, devPath(devIssuerKey))
			if err != nil {
				return err
			}
			listener, err := serve.Listen(command.Context(), a.config.Listen, "--listen")
			if err != nil {
				return err
			}
			routes := serve.Health(serve.NewRegistry(), false, nil, nil)
			routes.Handle("GET "+devIssuerPath+"/", issuer)
			return serve.Run(command.Context(), listener, routes)
		},
	}
}
