package cli

import (
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/relsync/relsync/internal/operations/replay"
)

// progress draws a bar with rate and time left for each stage, if stderr is a
// terminal. Calling done clears it, and a later stage draws a new one.
func (a *app) progress() (progress replay.Progress, done func()) {
	if file, ok := a.stderr.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		return nil, func() {}
	}
	var mu sync.Mutex
	var bar *progressbar.ProgressBar
	var current string
	clearBar := func() {
		if bar != nil {
			_ = bar.Finish()
			_ = bar.Clear()
		}
		bar, current = nil, ""
	}
	progress = func(stage string, done, total uint64) {
		mu.Lock()
		defer mu.Unlock()
		length := int64(total)
		if total == 0 {
			length = -1
		}
		if stage != current || bar.GetMax64() != length && total != 0 {
			clearBar()
			bar, current = progressbar.NewOptions64(length, progressbar.OptionSetWriter(a.stderr), progressbar.OptionSetDescription(stage),
				progressbar.OptionShowCount(), progressbar.OptionShowIts(), progressbar.OptionSetItsString(""), progressbar.OptionSetWidth(20),
				progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish(), progressbar.OptionSetSpinnerChangeInterval(0)), stage
		}
		_ = bar.Set64(int64(done))
	}
	return progress, func() {
		mu.Lock()
		defer mu.Unlock()
		clearBar()
	}
}
