package oracle

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"
)

// Oracle is a service, its channel, and all that has been delivered.
type Oracle struct {
	service
	delayed []*change
	// delivered is in the order of the log.
	delivered []delivery
	// acts holds the sequences at which the operator retried or remapped.
	acts     []uint64
	narrowed bool
	// drops gives, for a letter, the sequence after which the operator first dropped it.
	drops map[uint64]uint64
}

type delivery struct {
	*change
	at uint64
}

// Send appends a message to the log, and returns its sequence.
type Send func(header map[string][]string, payload []byte) uint64

// New returns the oracle for a seed.
func New(seed uint64) *Oracle {
	return &Oracle{drops: map[uint64]uint64{}, service: service{
		random: rand.New(rand.NewPCG(seed, 7)), resources: map[string]map[string][]string{}, deleted: map[string]bool{}, sequences: map[string]int{},
	}}
}

// Step delivers a new event, a delayed one or a copy of any, or holds one back.
func (o *Oracle) Step(send Send) {
	switch n := o.random.IntN(100); {
	case n < 4 && len(o.drops) > 0:
		dropped := slices.Sorted(maps.Keys(o.drops))
		at := dropped[o.random.IntN(len(dropped))]
		o.deliver(o.delivered[slices.IndexFunc(o.delivered, func(d delivery) bool { return d.at == at })].change, true, send)
	case n < 12 && len(o.delivered) > 0:
		o.deliver(o.delivered[o.random.IntN(len(o.delivered))].change, true, send)
	case n < 22 && len(o.delayed) > 0:
		o.release(send)
	default:
		c := o.next()
		c.misspelt = (c.verb == "remove" || c.verb == "add") && o.random.IntN(12) == 0
		c.badTime = !c.barrier && o.random.IntN(25) == 0 || c.verb == "delete" && o.random.IntN(4) == 0
		if c.barrier {
			o.Flush(send)
		}
		if o.delayed = append(o.delayed, &c); c.barrier || c.sequence == 0 || o.random.IntN(2) == 0 {
			o.delayed = o.delayed[:len(o.delayed)-1]
			o.deliver(&c, false, send)
		}
	}
}

// Flush delivers all that is delayed, in any order.
func (o *Oracle) Flush(send Send) {
	for len(o.delayed) > 0 {
		o.release(send)
	}
}

func (o *Oracle) release(send Send) {
	i := o.random.IntN(len(o.delayed))
	c := o.delayed[i]
	o.delayed = slices.Delete(o.delayed, i, i+1)
	o.deliver(c, false, send)
}

// deliver picks a form anew for each copy, and stamps a new time on one that grants, as a sidecar does.
func (o *Oracle) deliver(c *change, again bool, send Send) {
	moment := time.Unix(1_700_000_000+int64(c.number), 0).UTC()
	if again && c.verb != "remove" && c.verb != "delete" {
		moment = moment.Add(time.Duration(len(o.delivered)) * time.Hour / 100)
	}
	if c.verb == "delete" && c.number%5 == 0 {
		moment = moment.AddDate(75, 0, 0)
	}
	attributes := map[string]string{
		"specversion": "1.0", "id": fmt.Sprint(c.number), "source": "/shop/50%25off", "subject": c.resource,
		"type": "shop." + c.verb + []string{"", ".v2"}[o.random.IntN(2)], "time": moment.Format([]string{time.RFC3339, "2006-01-02 15:04:05-0700"}[o.random.IntN(2)]),
	}
	if c.badTime {
		attributes["time"] = "noon"
	}
	if c.sequence != 0 {
		attributes["sequence"] = fmt.Sprint(c.sequence)
	}
	data := map[string][]string{}
	for field, values := range c.fields {
		data[map[bool]string{true: "the_"}[c.misspelt]+field] = values
	}
	header, body := map[string][]string{}, map[string]any{"data": data}
	for name, value := range attributes {
		header["ce-"+name], body[name] = []string{value}, value
	}
	payload, _ := json.Marshal(data)
	if o.random.IntN(2) == 0 {
		header = nil
		payload, _ = json.Marshal(body)
	}
	o.delivered = append(o.delivered, delivery{c, send(header, payload)})
}

// Narrowed notes that the policy has lost what only the wide one has, so that may be missing.
func (o *Oracle) Narrowed() { o.narrowed = true }

// Acted notes a retry or a remap that came after a sequence.
func (o *Oracle) Acted(after uint64) { o.acts = append(o.acts, after+1) }

// Dropped notes that a dead letter was dropped after a sequence.
func (o *Oracle) Dropped(letter, after uint64) { o.drops[letter] = cmp.Or(o.drops[letter], after) }
