//go:build bench

package bench

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/relsync/relsync/test/rig"
)

const tenants = 1000

// id is as random and as long as Infratographer's IDs, so that no index sees them in order.
func id(prefix string, n int) string {
	sum := sha256.Sum256([]byte(prefix + strconv.Itoa(n)))
	return prefix + "-" + base64.RawURLEncoding.EncodeToString(sum[:])[:21]
}

// step is one event about a load balancer.
type step struct {
	kind             string // create, rename, move or delete
	balancer, tenant int
}

func (s step) tuple() string {
	return "loadbalancer:" + id("loadbal", s.balancer) + "#owner@tenant:" + id("tnntten", s.tenant)
}

// event names the owner in a rename too, as a service that sends its whole state does.
func (s step) event() string {
	if s.kind == "delete" {
		return rig.Event("loadbalancer.deleted", id("loadbal", s.balancer), "")
	}
	verb := "loadbalancer.updated"
	if s.kind == "create" {
		verb = "loadbalancer.created"
	}
	return rig.Event(verb, id("loadbal", s.balancer), fmt.Sprintf(`"name":"%s %d","owner_id":%q`, s.kind, s.balancer, id("tnntten", s.tenant)))
}

func creates(from, n int) []step {
	steps := make([]step, n)
	for i := range steps {
		steps[i] = step{"create", from + i, (from + i) % tenants}
	}
	return steps
}

// mix is 50% creates, 30% renames, 10% moves and 10% deletes, over resources that exist.
func mix(existing []step, n int) []step {
	random := rand.New(rand.NewPCG(1, 1))
	living, next := append([]step{}, existing...), len(existing)
	steps := make([]step, n)
	for i := range steps {
		j := random.IntN(len(living))
		switch roll := random.IntN(10); {
		case roll < 5:
			steps[i] = creates(next, 1)[0]
			living, next = append(living, steps[i]), next+1
		case roll < 8:
			steps[i] = step{"rename", living[j].balancer, living[j].tenant}
		case roll < 9:
			living[j].tenant = (living[j].tenant + 1 + random.IntN(tenants-1)) % tenants
			steps[i] = step{"move", living[j].balancer, living[j].tenant}
		default:
			steps[i] = step{kind: "delete", balancer: living[j].balancer}
			living[j], living = living[len(living)-1], living[:len(living)-1]
		}
	}
	return steps
}

func (r run) publish(steps []step) {
	for chunk := range slices.Chunk(steps, 10_000) {
		events := make([]string, len(chunk))
		for i, s := range chunk {
			events[i] = s.event()
		}
		r.Publish(events...)
	}
}

// check compares SpiceDB with what the steps should leave.
func (r run) check(histories ...[]step) {
	r.T.Helper()
	last := map[int]step{}
	for _, s := range slices.Concat(histories...) {
		last[s.balancer] = s
	}
	var tuples []string
	for _, s := range last {
		if s.kind != "delete" {
			tuples = append(tuples, s.tuple())
		}
	}
	r.Expect(tuples...)
}
