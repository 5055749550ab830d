//go:build faults

package simulation

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
)

// channel carries the service's events to the log.
type channel struct {
	random *rand.Rand
	// publish appends a change's event to the log.
	publish func(*change)
	delayed []*change
}

// damageable are the types of event that the channel damages.
var damageable = []string{
	"viewer.added", "viewer.removed", "member.added", "member.removed", "banned.added", "banned.removed", "document.saved",
}

// send may damage a change's event, and may hold it back. It may also let an earlier one go.
func (ch *channel) send(c *change) {
	c.damaged = slices.Contains(damageable, c.eventType) && oneIn(ch.random, 15)
	if oneIn(ch.random, 6) {
		ch.delayed = append(ch.delayed, c)
	} else {
		ch.publish(c)
	}
	if len(ch.delayed) > 0 && oneIn(ch.random, 4) {
		ch.releaseOne()
	}
}

func (ch *channel) releaseOne() {
	i := ch.random.IntN(len(ch.delayed))
	ch.publish(ch.delayed[i])
	ch.delayed = slices.Delete(ch.delayed, i, i+1)
}

// flush publishes all that is held back, in any order.
func (ch *channel) flush() {
	for len(ch.delayed) > 0 {
		ch.releaseOne()
	}
}

// encode returns a change's CloudEvent.
func encode(c *change) []byte {
	data := maps.Clone(c.data)
	if c.damaged {
		data["users"] = []bool{true}
	}
	event, _ := json.Marshal(map[string]any{
		"specversion": "1.0", "source": "service", "type": c.eventType, "data": data,
		"id": fmt.Sprint(c.number), "sequence": fmt.Sprint(c.number),
	})
	return event
}

// someEvents lets the service work for a while. The channel also repeats events, however old.
func (w *world) someEvents() {
	for range 4 + w.random.IntN(10) {
		w.channel.send(w.service.next())
		if len(w.oracle.log.deliveries) > 0 && oneIn(w.random, 6) {
			w.publish(pick(w.random, w.oracle.log.deliveries).change)
		}
	}
}

// publish goes past the channel, so the event arrives at once.
func (w *world) publish(c *change) { w.oracle.delivered(c, w.Send(nil, encode(c))) }
