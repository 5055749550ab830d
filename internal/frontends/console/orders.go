package console

import (
	"context"
	"crypto/rand"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/relsync/relsync/internal/operations/triage"
	"github.com/relsync/relsync/internal/stores/deployment"
)

// resultsOnPage also bounds how many retries a preview tries.
const resultsOnPage = 50

func verb(action triage.Action) string {
	if action == triage.Drop {
		return "Drop"
	}
	return "Retry"
}

// preview shows what an order would do, and has the form that gives it.
func (c *Console) preview(action triage.Action) handler {
	return func(r *http.Request) (page, error) {
		ch, err := c.choose(r)
		if err == nil && (len(ch.Letters) == 0 || ch.Dropped) {
			err = triage.ErrNotDead
		}
		if err != nil {
			return page{Section: "letters"}, err
		}
		revoking := slices.DeleteFunc(slices.Clone(ch.Letters), func(l *triage.Letter) bool { return !l.Revoking() })
		data := struct {
			chosen
			Drop     bool
			Form     string
			Through  uint64
			Revoking int
			Leaving  []*triage.Letter
			Results  []triage.Result
			Totals   string
		}{chosen: ch, Drop: action == triage.Drop, Form: c.formToken, Through: ch.Letters[len(ch.Letters)-1].Sequence, Revoking: len(revoking), Leaving: revoking[:min(resultsOnPage, len(revoking))]}
		if action == triage.Retry {
			inspector := triage.NewInspector(ch.stores, c.Files)
			data.Results, err = inspector.Preview(r.Context(), ch.Letters[:min(resultsOnPage, len(ch.Letters))])
			data.Totals = triage.Totals(data.Results)
		}
		return page{Title: verb(action), Section: "letters", template: "preview", data: data}, err
	}
}

// job is a retry or a drop that is under way, or done.
type job struct {
	id          string
	Verb        string
	Done, Total int
	Finished    bool
	Totals      string
	Failure     string
	Results     []triage.Result
}

// jobs keeps the last few.
type jobs struct {
	mu  sync.Mutex
	all []*job
}

func (js *jobs) change(act func()) {
	js.mu.Lock()
	defer js.mu.Unlock()
	act()
}

// order starts a job, which lasts as long as the console and not as long as the request.
func (c *Console) order(running context.Context, action triage.Action) handler {
	return func(r *http.Request) (page, error) {
		request := triage.Request{Action: action, By: c.Operator, Note: r.PostFormValue("note")}
		if err := request.Validate(); err != nil {
			return page{}, problem{http.StatusBadRequest, "The note is too long", "Nothing was changed. Go back, and shorten it.", err.Error()}
		}
		ch, err := c.choose(r)
		// Letters that came after the preview have not been seen.
		through, _ := strconv.ParseUint(r.PostFormValue("through"), 10, 64)
		letters := slices.DeleteFunc(ch.Letters, func(l *triage.Letter) bool { return l.Sequence > through })
		if err == nil && (len(letters) == 0 || ch.Dropped) {
			err = triage.ErrNotDead
		}
		if err != nil {
			return page{Section: "letters"}, err
		}
		const kept = 100
		j := &job{id: rand.Text(), Verb: verb(action), Total: len(letters)}
		c.jobs.change(func() { c.jobs.all = append(c.jobs.all[max(0, len(c.jobs.all)-kept):], j) })
		go c.carryOut(running, j, ch.stores, letters, request)
		return page{redirect: "/jobs/" + j.id}, nil
	}
}

func (c *Console) carryOut(
	ctx context.Context, j *job, d *deployment.Deployment, letters []*triage.Letter, request triage.Request,
) {
	const patience = 5 * time.Minute
	var results []triage.Result
	waiter, err := d.Announcements.NewWaiter()
	if err == nil {
		defer waiter.Close()
		request.Progress = func(_ string, done, _ uint64) { c.jobs.change(func() { j.Done = int(done) }) }
		request.Await = func(sequence uint64) error {
			ctx, cancel := context.WithTimeout(ctx, patience)
			defer cancel()
			_, err := waiter.Await(ctx, sequence)
			return err
		}
		results, err = triage.Submit(ctx, d.Log, d.Letters, triage.WithoutCauses(letters), request)
	}
	c.jobs.change(func() {
		if j.Finished = true; err != nil {
			j.Failure = err.Error()
			return
		}
		j.Done, j.Totals, j.Results = j.Total, triage.Totals(results), slices.Clone(results[:min(resultsOnPage, len(results))])
	})
}

func (c *Console) job(r *http.Request) (page, error) {
	var data struct {
		job
		NoLeader bool
	}
	c.jobs.change(func() {
		if i := slices.IndexFunc(c.jobs.all, func(j *job) bool { return j.id == r.PathValue("id") }); i >= 0 {
			data.job = *c.jobs.all[i]
		}
	})
	if data.NoLeader = c.monitor.last().Leader == ""; data.id == "" {
		return notFound(r)
	}
	return page{Title: data.Verb, Section: "letters", template: "job", data: data, Live: !data.Finished}, nil
}
