//go:build bench

package bench

import (
	"fmt"
	"slices"

	"github.com/relsync/relsync/test/rig"
)

// mappings gives the convention's tuples from other events, and from rows. Some more mappings match neither.
func mappings(idle int) rig.Options {
	policy := `mappings:
  - name: balancers
    match: {type: [com.example.balancer.created, com.example.balancer.moved]}
    creates: event.type.endsWith('.created')
    resource: {type: loadbalancer, id: data.balancer.id}
    set: [{relation: owner, subject: tenant, id: data.balancer.tenant.id}]
  - name: rows
    match: {table: public.balancers}
    key: row.id
    resource: {type: loadbalancer, id: row.id}
    gives: [{relation: owner, subject: tenant, id: row.tenant_id}]
`
	for i := range idle {
		policy += fmt.Sprintf("  - {name: m%d, match: {type: %q}, resource: {type: loadbalancer, id: data.id}, set: [{relation: owner, subject: tenant, id: data.owner}]}\n",
			i, fmt.Sprint("com.example.other", i, []string{".saved", ".*"}[i%2]))
	}
	// As in the convention's policy, a tenant passes access on. A user in its place would have a record of its own to write, under either.
	return rig.Options{Policy: policy, Zed: `definition user {}
definition tenant { relation viewer: user; permission view = viewer; }
definition loadbalancer { relation owner: tenant; permission view = owner->view; }`}
}

func nestedEvent(s step) string {
	return rig.Event("balancer.created", "-", fmt.Sprintf(`"balancer":{"id":%q,"name":"create %d","tenant":{"id":%q}}`, id("loadbal", s.balancer), s.balancer, id("tnntten", s.tenant)))
}

// rowEvent has all that Debezium sends without its schema wrapper.
func rowEvent(s step) string {
	return fmt.Sprintf(`{"before":null,"after":{"id":%q,"name":"create %d","tenant_id":%q},"source":{"version":"3.0.0.Final","connector":"postgresql","name":"db",`+
		`"ts_ms":1767607200000,"snapshot":"false","db":"app","sequence":"[\"%[4]d\",\"%[4]d\"]","schema":"public","table":"balancers","txId":%[2]d,"lsn":%[4]d,"xmin":null},`+
		`"transaction":null,"op":"c","ts_ms":1767607200000}`, id("loadbal", s.balancer), s.balancer, id("tnntten", s.tenant), 24_000_000+200*s.balancer)
}

func mappedBacklog(name string, event func(step) string) func(run) {
	return func(r run) {
		steps := creates(0, *size)
		for chunk := range slices.Chunk(steps, 10_000) {
			events := make([]string, len(chunk))
			for i, s := range chunk {
				events[i] = event(s)
			}
			r.Publish(events...)
		}
		r.drain(name, len(steps))
		r.check(steps)
	}
}
