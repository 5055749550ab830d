package lease

import "testing"

func TestWhoMayTakeTheLease(t *testing.T) {
	worker := Holder{Name: "worker", Nonce: "1"}
	replay := Holder{Name: "replay", Replay: true, Nonce: "2"}
	for _, c := range []struct {
		name           string
		taker, current Holder
		want           bool
	}{
		{"a worker from nobody", worker, Holder{}, true},
		{"a worker from a worker", worker, worker, false},
		{"a worker from a replay", worker, replay, false},
		{"a replay from a worker", replay, worker, true},
		{"a replay from a replay", replay, replay, false},
	} {
		if c.taker.mayTakeFrom(c.current) != c.want {
			t.Errorf("%s: want %v", c.name, c.want)
		}
	}
}
