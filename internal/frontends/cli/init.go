package cli

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/source"
	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/frontends/starter"
)

func (a *app) initCommand() *cobra.Command {
	command := a.reporting(&cobra.Command{
		Use:   "init [FOLDER]",
		Short: "Write a policy to start from: a schema, mappings, events and tests",
		Long: `Write a policy that works at once, into FOLDER or ./policy. With --schema it has your schema,
and mappings for each of its relations, for you to fit to your events. It replaces no file.`,
		Example: "  relsync init\n  relsync init --schema schema.zed ./authorization",
		Args:    cobra.MaximumNArgs(1),
	})
	schema := command.Flags().String("schema", "", "start from this .zed `file`")
	command.RunE = func(_ *cobra.Command, args []string) error {
		folder := append(args, "policy")[0]
		files, err := a.starterFiles(*schema)
		if err != nil {
			return invalidIsNegative(err)
		}
		written, err := writeNew(folder, files)
		if a.list(written); err == nil {
			a.say("Next:\n  relsync policy test --policy %[1]s\n  relsync dev --policy %[1]s --events %[2]s", folder, text.Printable(filepath.Join(folder, "events.jsonl")))
		}
		return err
	}
	return command
}

func (a *app) starterFiles(schema string) (source.Files, error) {
	if schema == "" {
		return starter.Sample()
	} else if !strings.EqualFold(filepath.Ext(schema), ".zed") {
		return nil, usageError("--schema takes a file whose name ends in .zed")
	}
	a.config.Policy = []string{schema}
	p, err := a.loadPolicy()
	if err != nil {
		return nil, err
	}
	return starter.For(p), nil
}

// writeNew writes all the files or, if one is in the way, none. A schema that is in its place already stays.
func writeNew(folder string, files source.Files) (written []string, err error) {
	var missing source.Files
	for _, file := range files {
		path := filepath.Join(folder, file.Name)
		own, _ := os.Stat(file.Path)
		if there, err := os.Stat(path); err == nil && !os.SameFile(own, there) {
			return nil, fmt.Errorf("%s is there already, so nothing was written; name another folder", text.Printable(path))
		} else if err != nil {
			missing = append(missing, source.File{Path: path, Data: file.Data})
		}
	}
	for _, file := range missing {
		if err := cmp.Or(os.MkdirAll(filepath.Dir(file.Path), 0o755), os.WriteFile(file.Path, file.Data, 0o644)); err != nil {
			return written, fmt.Errorf("cannot write %s: %w", text.Printable(file.Path), text.WithoutPath(err))
		}
		written = append(written, file.Path)
	}
	return written, nil
}
