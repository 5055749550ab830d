//go:build bench

package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	v1 "github.com/authzed/authzed-go/proto/authzed/api/v1"
	"golang.org/x/sync/errgroup"

	"github.com/relsync/relsync/test/rig"
)

const (
	callers = 16
	users   = 200
	// spell is how long one side runs before it is the other's turn. It is as long as SpiceDB keeps to one cached revision, so that each side pays for one.
	spell = 5 * time.Second
)

// decisions has n load balancers in tenants three deep. Every other user may see them all, through two groups.
type decisions struct {
	run
	n             int
	server        *rig.Process
	client        *http.Client
	bearer, token string
}

func startDecisions(r run, n int) *decisions {
	events := []string{
		rig.Event("created", "permrv2-r", `"owner_id":"tnntten-root","actions":["loadbalancer_get"]`),
		rig.Event("created", "permrbn-b", `"resource_id":"tnntten-root","role_id":"permrv2-r","subject_ids":["idntgrp-all"]`),
		rig.Event("created", "idntgrp-all", `"subgroup_ids":`+rig.IDs("idntgrp-", 10)),
	}
	for i := range tenants {
		events = append(events, rig.Event("created", id("tnntten", i), fmt.Sprintf(`"parent_id":"tnntten-%d"`, i%30)))
	}
	for i := range users / 2 {
		events = append(events, rig.Event("updated", fmt.Sprint("tnntten-", i%30), `"parent_id":"tnntten-root"`),
			rig.Event("added", fmt.Sprint("idntgrp-", i%10), fmt.Sprintf(`"direct_member_id":"idntusr-%d"`, 2*i)))
	}
	r.Publish(events...)
	r.publish(creates(0, n))
	r.Worker()
	r.Settle()
	r.Run(0, "snapshot")
	r.SQL("ANALYZE")
	issuer := rig.NewIssuer(r.T)
	d := &decisions{run: r, n: n, bearer: "Bearer " + issuer.Token("gateway", nil), client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: callers}}}
	d.server = r.Service("server", "--oidc-issuer", issuer.URL, "--trusted-caller", "gateway", "--pprof").AwaitReady()
	_, revision := r.Schema()
	d.token = revision.GetToken()
	go func() {
		ticker := time.NewTicker(time.Second / 50)
		defer ticker.Stop()
		for i := 0; r.T.Context().Err() == nil; i++ {
			<-ticker.C
			_ = r.Conn.Publish(rig.Subject, []byte(rig.Event("created", id("loadbal", n+i), `"owner_id":"tnntten-apart"`)))
		}
	}()
	return d
}

func (d *decisions) post(route, body string, into any) error {
	request, _ := http.NewRequestWithContext(d.T.Context(), http.MethodPost, "http://"+d.server.Address+"/access/v1/"+route, bytes.NewReader([]byte(body)))
	request.Header = http.Header{"Content-Type": {"application/json"}, "Authorization": {d.bearer}}
	response, err := d.client.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	data, err := io.ReadAll(response.Body)
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%d: %s", response.StatusCode, data)
	}
	return errors.Join(err, json.Unmarshal(data, into))
}

func object(kind, id string) *v1.ObjectReference {
	return &v1.ObjectReference{ObjectType: rig.Namespace + kind, ObjectId: id}
}

// load runs some callers for a spell, and returns how many calls they make in a second.
func (d *decisions) load(callers int, call func(*rand.Rand) error) float64 {
	var calls atomic.Int64
	var group errgroup.Group
	started := time.Now()
	for range callers {
		group.Go(func() (err error) {
			for random := rand.New(rand.NewPCG(rand.Uint64(), 0)); err == nil && time.Since(started) < spell; calls.Add(1) {
				err = call(random)
			}
			return err
		})
	}
	rig.Must(d.T, group.Wait())
	return rate(int(calls.Load()), started)
}

// checks also sends SpiceDB the same 16 at a time in two bulk calls, as the server's queue does.
func (d *decisions) checks(mode, query string, consistency *v1.Consistency) {
	const has = v1.CheckPermissionResponse_PERMISSIONSHIP_HAS_PERMISSION
	pick := func(random *rand.Rand) (*v1.CheckBulkPermissionsRequestItem, bool) {
		user := random.IntN(users)
		// The same thousand resources are asked about again and again, so that a cache has its use.
		return &v1.CheckBulkPermissionsRequestItem{
			Resource: object("loadbalancer", id("loadbal", random.IntN(1000)*(d.n/1000))), Permission: "loadbalancer_get",
			Subject: &v1.SubjectReference{Object: object("user", fmt.Sprint("idntusr-", user))},
		}, user%2 == 0
	}
	wrong := func(is bool, err error) error {
		return errors.Join(err, map[bool]error{true: errors.New("a wrong answer")}[is])
	}
	for range 3 {
		d.record("checks, "+mode+": SpiceDB /s", d.load(callers, func(random *rand.Rand) error {
			item, want := pick(random)
			response, err := d.Client.CheckPermission(d.T.Context(), &v1.CheckPermissionRequest{Consistency: consistency, Resource: item.Resource, Permission: item.Permission, Subject: item.Subject})
			return wrong((response.GetPermissionship() == has) != want, err)
		}))
		d.record("checks, "+mode+": SpiceDB in bulk /s", callers/2*d.load(2, func(random *rand.Rand) error {
			request := &v1.CheckBulkPermissionsRequest{Consistency: consistency}
			for range callers / 2 {
				item, _ := pick(random)
				request.Items = append(request.Items, item)
			}
			_, err := d.Client.CheckBulkPermissions(d.T.Context(), request)
			return err
		}))
		d.record("checks, "+mode+" /s", d.load(callers, func(random *rand.Rand) error {
			item, want := pick(random)
			var answer struct{ Decision bool }
			err := d.post("evaluation?"+query, fmt.Sprintf(`{"subject":{"type":"user","id":%q},"action":{"name":"loadbalancer_get"},"resource":{"type":"loadbalancer","id":%q}}`,
				item.Subject.Object.ObjectId, item.Resource.ObjectId), &answer)
			return wrong(answer.Decision != want, err)
		}))
	}
}

// pager returns the next page of a user's search, and whether there is more.
type pager func() (ids []string, more bool, err error)

func (d *decisions) direct(ctx context.Context, user string, limit int) pager {
	request := &v1.LookupResourcesRequest{
		Consistency: rig.Newest(), ResourceObjectType: rig.Namespace + "loadbalancer", Permission: "loadbalancer_get",
		Subject: &v1.SubjectReference{Object: object("user", user)}, OptionalLimit: uint32(limit),
	}
	return func() (ids []string, _ bool, err error) {
		stream, err := d.Client.LookupResources(ctx, request)
		for err == nil {
			var response *v1.LookupResourcesResponse
			if response, err = stream.Recv(); err == nil {
				ids, request.OptionalCursor = append(ids, response.GetResourceObjectId()), response.GetAfterResultCursor()
			}
		}
		return ids, len(ids) > 0, map[bool]error{false: err}[errors.Is(err, io.EOF)]
	}
}

func (d *decisions) served(_ context.Context, user string, limit int) pager {
	token := ""
	return func() (ids []string, _ bool, err error) {
		var answer struct {
			Results []struct{ ID string }
			Page    struct {
				Token string `json:"next_token"`
			}
		}
		err = d.post("search/resource", fmt.Sprintf(`{"subject":{"type":"user","id":%q},"action":{"name":"loadbalancer_get"},"resource":{"type":"loadbalancer"},"page":{"limit":%d,"token":%q}}`, user, limit, token), &answer)
		for _, result := range answer.Results {
			ids = append(ids, result.ID)
		}
		token = answer.Page.Token
		return ids, token != "", err
	}
}

// search has 16 callers read five pages of 50, and then one caller read all in pages of 1000.
func (d *decisions) search(name string, open func(context.Context, string, int) pager) {
	var times [2][]float64
	var mu sync.Mutex
	d.load(callers, func(random *rand.Rand) (err error) {
		next := open(d.T.Context(), fmt.Sprint("idntusr-", 2*random.IntN(users/2)), 50)
		for page := 0; page < 5 && err == nil; page++ {
			started := time.Now()
			_, _, err = next()
			mu.Lock()
			times[min(page, 1)] = append(times[min(page, 1)], milliseconds(time.Since(started)))
			mu.Unlock()
		}
		return err
	})
	d.record("first page"+name+" ms", quantile(times[0], 0.5))
	d.record("later page"+name+" ms", quantile(times[1], 0.5))
	next, found, pages := open(d.T.Context(), "idntusr-0", 1000), map[string]bool{}, []float64(nil)
	for more := true; more; {
		started := time.Now()
		ids, isMore, err := next()
		rig.Must(d.T, err)
		for _, id := range ids {
			found[id] = true
		}
		more, pages = isMore, append(pages, milliseconds(time.Since(started)))
	}
	if d.record("last pages"+name+" ms", quantile(pages[len(pages)*4/5:], 0.5)); len(found) != d.n {
		d.T.Fatalf("the search found %d of %d", len(found), d.n)
	}
}

func deciding(label string, n int) func(run) {
	return func(r run) {
		d := startDecisions(r, n)
		if label == "" {
			d.checks("full", "", rig.Newest())
			d.checks("token", "zedtoken="+d.token, &v1.Consistency{Requirement: &v1.Consistency_AtLeastAsFresh{AtLeastAsFresh: &v1.ZedToken{Token: d.token}}})
			d.checks("cached", "consistency=cached", &v1.Consistency{Requirement: &v1.Consistency_MinimizeLatency{MinimizeLatency: true}})
		}
		d.search(label+": SpiceDB", d.direct)
		d.search(label, d.served)
		r.record("server MiB", d.server.PeakMemory())
	}
}
