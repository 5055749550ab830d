package cli

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"
)

func (a *app) readyCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "ready HOST:PORT",
		Short:   "Ask a worker or a server whether it is ready; for an image with no curl",
		Example: "  relsync ready 127.0.0.1:7603",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			request, err := http.NewRequestWithContext(command.Context(), http.MethodGet, "http://"+strings.TrimPrefix(args[0], "http://")+"/readyz", nil)
			if err != nil {
				return usageError("%v", err)
			}
			response, err := (&http.Client{Timeout: 10 * time.Second}).Do(request)
			if err != nil {
				return err
			}
			defer func() { _ = response.Body.Close() }()
			if reason, _ := io.ReadAll(io.LimitReader(response.Body, 4096)); response.StatusCode != http.StatusOK {
				return fmt.Errorf("not ready: %s", strings.TrimSpace(string(reason)))
			}
			a.print("ready")
			return nil
		},
	}
}
