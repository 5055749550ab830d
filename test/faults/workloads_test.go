//go:build faults

package faults

import (
	"github.com/relsync/relsync/test/model"
	"github.com/relsync/relsync/test/oracle"
)

// workload publishes events, and tells the audit of them.
type workload interface {
	some(n int)
	// large needs several writes, and bad is a dead letter.
	large()
	bad()
	// creates takes away what it gave the last time, and then only adds, in n events.
	creates(n int)
	revocations()
	policy(wide bool) string
}

type conventional struct {
	w      *world
	events *model.Workload
}

func newConventional(w *world, seed uint64) conventional {
	c := conventional{w, model.NewWorkload(seed)}
	c.events.LargeGroup = 150
	return c
}

func (c conventional) send(events ...model.Event) {
	for _, event := range events {
		c.w.audit.Expect(c.w.Send(nil, []byte(event.JSON())), event)
	}
}

func (c conventional) some(n int) {
	for range n {
		c.send(c.events.Next())
	}
}

func (c conventional) large()                  { c.send(c.events.Large()) }
func (c conventional) bad()                    { c.send(c.events.Bad()) }
func (c conventional) revocations()            { c.send(c.events.Revocations()...) }
func (c conventional) policy(wide bool) string { return oracle.Policy(wide) }

type mapped struct {
	w       *world
	service *oracle.Sharing
}

func newMapped(w *world, seed uint64) mapped {
	m := mapped{w, oracle.NewSharing(seed)}
	w.audit.Truth = m.service
	return m
}

func (m mapped) send(events ...oracle.Shared) {
	for _, event := range events {
		m.w.audit.ExpectAny(m.w.Send(nil, []byte(event.JSON)), event.Bad, event.Apply)
	}
}

func (m mapped) some(n int) {
	for range n {
		m.send(m.service.Next())
	}
}

func (m mapped) large()       { m.send(m.service.Large()) }
func (m mapped) bad()         { m.send(m.service.Bad()) }
func (m mapped) revocations() { m.send(m.service.Revocations()...) }

func (m mapped) policy(wide bool) string {
	return oracle.SharingPolicy + map[bool]string{true: "  - {name: noise, match: {type: noise}, ignore: true}\n"}[wide]
}

func (m mapped) creates(n int) { m.send(m.service.Creates(n)...) }

func (c conventional) creates(n int) { c.send(c.events.Creates(n)...) }
