package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/relsync/relsync/internal/core/text"
	"github.com/relsync/relsync/internal/operations/backup"
	"github.com/relsync/relsync/internal/operations/wholestate"
	"github.com/relsync/relsync/internal/stores/snapshot"
)

func describeBackup(b backup.Info) string {
	return fmt.Sprintf("the state at sequence %d, logged %s, with policy %s and %s", b.Sequence, b.Time.Format(time.RFC3339), b.Policy, text.Count(b.DeadLetters, "dead letter"))
}

func (a *app) warnOfAlarms(b backup.Info) {
	for _, alarm := range b.Alarms {
		a.warn("the backup may lack revocations, and to restore it is to accept that. It was taken under this alarm: " +
			text.Printable(alarm))
	}
}

func (a *app) backupCommand() *cobra.Command {
	return a.reporting(&cobra.Command{
		Use:   "backup FILE",
		Short: "Write the whole state to one file",
		Long: `Write the whole state to one checksummed file, while events flow: tuples, order, duplicate
detection, the policy, and dead letters with their messages. The file is replaced only once it is whole.`,
		Example: "  relsync backup relsync.backup",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			b, err := a.backup(command.Context(), args[0])
			if err == nil {
				a.warnOfAlarms(b)
				a.report(b, func() { a.print("Backed up %s.", describeBackup(b)) })
			}
			return err
		},
	})
}

func (a *app) backup(ctx context.Context, path string) (b backup.Info, err error) {
	unwritable := func(err error) error {
		return fmt.Errorf("cannot write %s: %w", text.Printable(path), text.WithoutPath(err))
	}
	// The rename at the end would replace a device or a pipe.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return b, unwritable(errors.New("it is not a regular file"))
	}
	d, err := a.look(ctx)
	if err != nil {
		return b, err
	}
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return b, unwritable(err)
	}
	defer func() { _, _ = file.Close(), os.Remove(file.Name()) }()
	rewind := func() (*os.File, error) {
		_, err := file.Seek(0, io.SeekStart)
		return file, err
	}
	progress, done := a.progress()
	b, err = backup.Write(ctx, d, func() (io.Writer, error) {
		_, err := rewind()
		return file, cmp.Or(err, file.Truncate(0))
	}, wholestate.Options{Progress: progress})
	done()
	if _, failed := errors.AsType[*os.PathError](err); failed && strings.Contains(err.Error(), file.Name()) {
		return b, unwritable(err)
	} else if err != nil {
		return b, err
	}
	if _, err = rewind(); err == nil {
		err = cmp.Or(file.Sync(), snapshot.Check(file))
	}
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return b, unwritable(err)
	}
	return b, nil
}

func (a *app) restoreCommand() *cobra.Command {
	return a.destructive(a.reporting(&cobra.Command{
		Use:   "restore FILE",
		Short: "Make an empty NATS and SpiceDB whole from a backup",
		Long: `Make an empty NATS whole from a backup, and then SpiceDB. If SpiceDB has seen more than the
backup, it is left as it is and the workers stop, because the backup may grant what has been
revoked since; relsync replay shows that, and accepts it. If it is interrupted, run it again.`,
		Example: "  relsync restore relsync.backup",
		Args:    cobra.ExactArgs(1),
		RunE:    func(command *cobra.Command, args []string) error { return a.restore(command.Context(), args[0]) },
	}))
}

func (a *app) restore(ctx context.Context, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("%s: %w", text.Printable(path), text.WithoutPath(err))
	}
	defer func() { _ = file.Close() }()
	config, err := a.connect(nil)
	if err != nil {
		return err
	}
	// Files that do not load must not stand in the way of a restore.
	files, _ := a.ownFiles()
	progress, done := a.progress()
	defer done()
	restore, err := backup.PrepareRestore(ctx, config, file, wholestate.Options{Progress: progress, Files: files})
	if done(); err != nil {
		return fmt.Errorf("%s: %w", text.Printable(path), err)
	}
	a.showRestore(restore)
	if err := a.confirm(ctx, "What was revoked after that is not in it. Restore it?"); err != nil {
		return err
	}
	planned := restore.Widening
	err = restore.Run(ctx, "restore by "+operator(), wholestate.Options{Progress: progress})
	done()
	a.showIfChanged(planned, restore.Widening)
	if err != nil {
		return err
	}
	a.report(restore, func() { a.print("Restored %s.", describeBackup(restore.Info)) })
	if restore.Ahead != "" {
		a.say("No worker will start yet. Read relsync replay --dry-run: what it adds may have been revoked since. " +
			"Then relsync replay accepts the backup.")
	}
	return nil
}

// showRestore says what a restore would do.
func (a *app) showRestore(restore *backup.Restore) {
	a.showWidening(restore.Widening)
	a.showWidenedPermissions(restore.Permissions)
	a.say("The backup holds %s.", describeBackup(restore.Info))
	a.warnOfAlarms(restore.Info)
	if restore.ReplacedPolicy == "" {
		a.say("That policy comes back in force. If a newer one was applied since, apply it again before events flow.")
	} else {
		a.say("warning: that policy comes back in place of %s, and may miss revocations. "+
			"There is an alarm until you run relsync policy apply.", restore.ReplacedPolicy)
	}
	if restore.Ahead != "" {
		a.say("warning: %s, so SpiceDB is left as it is.", restore.Ahead)
	}
}
