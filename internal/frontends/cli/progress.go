package cli

import (
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/relsync/relsync/internal/operations/progress"
)

// progress draws a bar with rate and time left for each stage, if stderr is a
// terminal. Calling done clears it, and a later stage draws a new one.
func (a *app) progress() (progress progress.Func, done func()) {
	if file, ok := a.stderr.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		return nil, func() {}
	}
	var mu sync.Mutex
	var bar *progressbar.ProgressBar
	var current string
	var began, described time.Time
	var before uint64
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
				progressbar.OptionShowCount(), progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false), progressbar.OptionSetWidth(20),
				progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish(), progressbar.OptionSetSpinnerChangeInterval(0)), stage
			began, before = time.Now(), done
		}
		if pace := pace(time.Since(began), done-min(done, before), total-min(total, done)); pace != "" && time.Since(described) > time.Second/2 {
			described = time.Now()
			bar.Describe(stage + pace)
		}
		_ = bar.Set64(int64(done))
	}
	return progress, func() {
		mu.Lock()
		defer mu.Unlock()
		clearBar()
	}
}

// pace says nothing until there has been time to measure. The bar's own would count what was done before it began.
func pace(elapsed time.Duration, done, left uint64) string {
	if elapsed < time.Second || done == 0 {
		return ""
	}
	rate := float64(done) / elapsed.Seconds()
	if left == 0 {
		return fmt.Sprintf(", %.0f/s", rate)
	}
	return fmt.Sprintf(", %.0f/s, %s left", rate, time.Duration(float64(left)/rate)*time.Second)
}
