package console

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/relsync/relsync/internal/operations/health"
	"github.com/relsync/relsync/internal/stores/deployment"
	"github.com/relsync/relsync/internal/stores/stream"
)

const (
	sampleInterval = time.Second
	plotted        = 5 * time.Minute
)

// reading is the status at one moment, or why there is none.
type reading struct {
	health.Report
	Workers []deployment.Worker
	Trouble *problem
	At      time.Time
	// Rate is the events a second since the reading before.
	Rate float64
}

// monitor keeps the last minutes of readings. Its watch belongs to the goroutine that samples.
type monitor struct {
	watch    health.Watch
	mu       sync.Mutex
	readings []reading
}

func (m *monitor) all() []reading {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.readings
}

func (m *monitor) last() (r reading) {
	if all := m.all(); len(all) > 0 {
		r = all[len(all)-1]
	}
	return r
}

func (c *Console) sample(ctx context.Context) {
	const rollCall = 150 * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, stream.Timeout)
	defer cancel()
	var now reading
	d, err := c.stores(ctx)
	if err == nil {
		now.Workers = d.RollCall.Workers(ctx, rollCall)
		if now.Report, err = health.Read(ctx, d); err == nil {
			err = d.Monitor.Describe(ctx, &now.Status)
		}
	}
	m := &c.monitor
	if now.At = time.Now(); err != nil {
		now.Trouble = new(problemOf(err))
		c.opened.Store(nil)
	} else {
		now.Report, _ = m.watch.Judge(now.Report, now.At)
	}
	if before := m.last(); before.Started && before.Trouble == nil && now.Applied > before.Applied {
		now.Rate = float64(now.Applied-before.Applied) / now.At.Sub(before.At).Seconds()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.readings = append(slices.DeleteFunc(slices.Clone(m.readings), func(r reading) bool { return now.At.Sub(r.At) > plotted }), now)
}

// plot is a line over the last minutes, in a box of 600 by 120.
type plot struct {
	Title, Now, Top, Span string
	Line, Area            string
}

func newPlot(title, unit string, readings []reading, of func(reading) float64) plot {
	const width, height = 600, 120
	last, top := readings[len(readings)-1], 10.0
	span := min(plotted, last.At.Sub(readings[0].At).Truncate(time.Minute)+time.Minute)
	for _, r := range readings {
		top = max(top, of(r))
	}
	step := math.Pow(10, math.Floor(math.Log10(top)))
	top = math.Ceil(top/step) * step
	var points []string
	for _, r := range readings {
		points = append(points, fmt.Sprintf("%.1f,%.1f", width*(1-last.At.Sub(r.At).Seconds()/span.Seconds()), height-2-(height-4)*of(r)/top))
	}
	start, _, _ := strings.Cut(points[0], ",")
	line, round := strings.Join(points, " "), func(value float64) string { return thousands(fmt.Sprintf("%.0f", value)) }
	return plot{title, round(of(last)) + " " + unit, round(top), fmt.Sprintf("%.0f min ago", span.Minutes()), line, fmt.Sprintf("%s,%d %s %d,%[2]d", start, height, line, width)}
}

func (c *Console) overview(*http.Request) (page, error) {
	// behind is the age from which a backlog is worth a mention.
	const behind = 2.0
	readings := c.monitor.all()
	data := struct {
		reading
		Behind bool
		Plots  []plot
	}{reading: c.monitor.last()}
	if data.Behind = data.LagSeconds > behind || data.Rebuilding; len(readings) > 0 {
		data.Plots = []plot{
			newPlot("Lag", "waiting", readings, func(r reading) float64 { return float64(r.Lag) }),
			newPlot("Rate", "a second", readings, func(r reading) float64 { return r.Rate }),
		}
	}
	return page{Title: "Overview", Section: "overview", template: "overview", data: data, Live: true}, nil
}
