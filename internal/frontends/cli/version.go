package cli

import (
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/frontends/embedded"
)

// version is set by the linker.
var version string

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); version == "" && ok && info.Main.Version != "(devel)" && info.Main.Version != "" {
		return info.Main.Version
	} else if version == "" {
		return "devel"
	}
	return version
}

func (a *app) versionCommand() *cobra.Command {
	return a.reporting(&cobra.Command{
		Use: "version", Short: "Print the version", Example: "  relsync version --json", Args: cobra.NoArgs,
		Run: func(*cobra.Command, []string) {
			info := struct {
				Version  string `json:"version"`
				Go       string `json:"go"`
				Platform string `json:"platform"`
				Embedded bool   `json:"embedded"`
			}{buildVersion(), runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH, embedded.Available}
			a.report(info, func() { a.print("relsync %s (%s, %s)", info.Version, info.Go, info.Platform) })
		},
	})
}
